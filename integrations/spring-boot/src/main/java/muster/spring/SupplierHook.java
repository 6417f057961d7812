package muster.spring;

import java.lang.reflect.Method;
import java.util.Optional;
import java.util.Random;
import java.util.function.Supplier;
import org.apache.commons.logging.Log;
import org.apache.commons.logging.LogFactory;
import org.springframework.beans.factory.config.BeanDefinition;
import org.springframework.beans.factory.config.BeanPostProcessor;
import org.springframework.beans.factory.config.ConfigurableListableBeanFactory;
import org.springframework.beans.factory.support.RootBeanDefinition;
import org.springframework.cloud.loadbalancer.core.RandomLoadBalancer;
import org.springframework.cloud.loadbalancer.core.ReactorServiceInstanceLoadBalancer;
import org.springframework.cloud.loadbalancer.core.RoundRobinLoadBalancer;
import org.springframework.cloud.loadbalancer.core.ServiceInstanceListSupplier;
import org.springframework.cloud.loadbalancer.support.LoadBalancerClientFactory;
import org.springframework.context.ConfigurableApplicationContext;
import org.springframework.util.function.SingletonSupplier;

/**
 * Makes the supplier from which one service's balancer takes its instances follow splits and slow
 * starts. The supplier is wrapped in a proxy, so that the app can still use it by its own type.
 */
final class SupplierHook implements BeanPostProcessor {
  private static final Log LOG = LogFactory.getLog(SupplierHook.class);

  private final ConfigurableApplicationContext context;
  private final ConfigurableListableBeanFactory beans;

  /** The context is the one that Spring has made for the service's balancer. */
  SupplierHook(ConfigurableApplicationContext context) {
    this.context = context;
    beans = context.getBeanFactory();
  }

  @Override
  public Object postProcessAfterInitialization(Object bean, String name) {
    if (!(bean instanceof ServiceInstanceListSupplier) || !isOutermost(name)) {
      return bean;
    }
    SplitAdvice advice = adviceFor((ServiceInstanceListSupplier) bean);
    Optional<Object> proxy = Proxies.ofSameClass(bean, advice);
    if (proxy.isEmpty() && isDeclaredAsInterface(name)) {
      return Proxies.ofSameInterfaces(bean, advice);
    }
    if (proxy.isEmpty()) {
      LOG.warn(
          "Calls to "
              + service()
              + " cannot follow a split's percentages or a slow start, because "
              + bean.getClass().getName()
              + " cannot be subclassed. Declare its bean as a ServiceInstanceListSupplier.");
    }
    return proxy.orElse(bean);
  }

  /** With retries there are two suppliers, and the primary one wraps the other. */
  private boolean isOutermost(String name) {
    return beans.containsBeanDefinition(name)
        && (beans.getMergedBeanDefinition(name).isPrimary()
            || beans.getBeanNamesForType(ServiceInstanceListSupplier.class, true, false).length
                == 1);
  }

  private boolean isDeclaredAsInterface(String name) {
    BeanDefinition definition = beans.getMergedBeanDefinition(name);
    Method method =
        definition instanceof RootBeanDefinition
            ? ((RootBeanDefinition) definition).getResolvedFactoryMethod()
            : null;
    return method != null && method.getReturnType().isInterface();
  }

  private SplitAdvice adviceFor(ServiceInstanceListSupplier supplier) {
    Ramps ramps = new Ramps(context.getBean(Scheduler.class)::nowMs, System::currentTimeMillis);
    Supplier<Boolean> hasOwnBalancer = SingletonSupplier.of(this::hasOwnBalancer);
    return new SplitAdvice(
        new SupplierChain(supplier, this::stickyCookieName),
        new GroupChooser(ramps, new Random()),
        hasOwnBalancer::get);
  }

  /** It asks only for the type, since an app's balancer may use its supplier while it is built. */
  private boolean hasOwnBalancer() {
    String[] names = beans.getBeanNamesForType(ReactorServiceInstanceLoadBalancer.class);
    Class<?> type = names.length == 1 ? beans.getType(names[0]) : null;
    return type != RoundRobinLoadBalancer.class && type != RandomLoadBalancer.class;
  }

  private String stickyCookieName() {
    return context
        .getBean(LoadBalancerClientFactory.class)
        .getProperties(service())
        .getStickySession()
        .getInstanceIdCookieName();
  }

  private String service() {
    return LoadBalancerClientFactory.getName(context.getEnvironment());
  }
}
