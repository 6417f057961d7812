package muster.spring;

import java.lang.reflect.Method;
import java.lang.reflect.Modifier;
import java.util.Arrays;
import java.util.Map;
import java.util.Optional;
import java.util.Random;
import java.util.function.Supplier;
import org.aopalliance.intercept.MethodInterceptor;
import org.springframework.cloud.client.loadbalancer.LoadBalancerProperties;
import org.springframework.cloud.client.loadbalancer.Request;
import org.springframework.cloud.loadbalancer.core.RandomLoadBalancer;
import org.springframework.cloud.loadbalancer.core.ReactorServiceInstanceLoadBalancer;
import org.springframework.cloud.loadbalancer.core.RoundRobinLoadBalancer;
import org.springframework.cloud.loadbalancer.core.ServiceInstanceListSupplier;
import org.springframework.cloud.loadbalancer.support.LoadBalancerClientFactory;
import org.springframework.context.ApplicationContext;
import org.springframework.util.function.SingletonSupplier;

/** Holds what one service's balancer needs to follow splits and slow starts from call to call. */
final class ServiceSplit {
  final String service;
  private final ApplicationContext context;
  private final Scheduler scheduler;
  private final GroupChooser chooser;
  private final Supplier<Boolean> hasOwnBalancer = SingletonSupplier.of(this::hasOwnBalancer);

  /** The supplier's bean, and what the balancer gets in its place. */
  private volatile Map.Entry<ServiceInstanceListSupplier, ServiceInstanceListSupplier> latest;

  /** The context is the one that Spring has made for the service's balancer. */
  ServiceSplit(ApplicationContext context, Scheduler scheduler) {
    this.context = context;
    this.scheduler = scheduler;
    service = LoadBalancerClientFactory.getName(context.getEnvironment());
    Ramps ramps = new Ramps(scheduler::nowMs, System::currentTimeMillis);
    chooser = new GroupChooser(ramps, new Random());
  }

  /**
   * Returns the supplier for the balancer, which is the bean itself if that cannot be wrapped. Some
   * balancers ask on each call, so the result is kept.
   */
  ServiceInstanceListSupplier wrap(ServiceInstanceListSupplier bean) {
    Map.Entry<ServiceInstanceListSupplier, ServiceInstanceListSupplier> known = latest;
    if (known == null || known.getKey() != bean) {
      SupplierChain chain =
          new SupplierChain(
              bean,
              () -> properties().getStickySession().getInstanceIdCookieName(),
              scheduler::nowMs);
      SplitSupplier wrapper = new SplitSupplier(bean, chain, chooser, hasOwnBalancer::get);
      boolean mayBeCast = hasOwnBalancer.get() && !isSprings(bean.getClass());
      known = Map.entry(bean, mayBeCast ? ofSameClass(bean, wrapper).orElse(bean) : wrapper);
      latest = known;
    }
    return known.getValue();
  }

  LoadBalancerProperties properties() {
    return context.getBean(LoadBalancerClientFactory.class).getProperties(service);
  }

  /**
   * An app's own balancer may cast the supplier to the app's own class, so it gets a proxy of that
   * class. A proxy's fields are empty, so there is none for a class whose fields others can read.
   */
  private static Optional<ServiceInstanceListSupplier> ofSameClass(
      ServiceInstanceListSupplier bean, SplitSupplier wrapper) {
    for (Class<?> type = bean.getClass();
        type != null && !isSprings(type);
        type = type.getSuperclass()) {
      if (Arrays.stream(type.getDeclaredFields())
          .filter(field -> !field.isSynthetic())
          .anyMatch(field -> (field.getModifiers() & (Modifier.PRIVATE | Modifier.STATIC)) == 0)) {
        return Optional.empty();
      }
    }
    MethodInterceptor advice =
        call -> {
          Method method = call.getMethod();
          boolean isGet = method.getName().equals("get");
          if (isGet && Arrays.equals(method.getParameterTypes(), new Class<?>[] {Request.class})) {
            return wrapper.get((Request<?>) call.getArguments()[0]);
          }
          return isGet && method.getParameterCount() == 0 ? wrapper.get() : call.proceed();
        };
    return Proxies.ofSameClass(bean, advice).map(ServiceInstanceListSupplier.class::cast);
  }

  private static boolean isSprings(Class<?> type) {
    return type.getPackageName().equals(ServiceInstanceListSupplier.class.getPackageName());
  }

  /** It asks only for the type, since an app's balancer may use its supplier while it is built. */
  private boolean hasOwnBalancer() {
    String[] names = context.getBeanNamesForType(ReactorServiceInstanceLoadBalancer.class);
    Class<?> type = names.length == 1 ? context.getType(names[0]) : null;
    return type != RoundRobinLoadBalancer.class && type != RandomLoadBalancer.class;
  }
}
