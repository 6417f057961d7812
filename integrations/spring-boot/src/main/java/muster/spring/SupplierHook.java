package muster.spring;

import java.lang.reflect.Method;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Supplier;
import java.util.stream.Stream;
import org.aopalliance.intercept.MethodInvocation;
import org.springframework.beans.factory.ObjectProvider;
import org.springframework.beans.factory.config.BeanDefinition;
import org.springframework.beans.factory.config.BeanPostProcessor;
import org.springframework.beans.factory.config.ConfigurableListableBeanFactory;
import org.springframework.beans.factory.support.RootBeanDefinition;
import org.springframework.cloud.loadbalancer.config.LoadBalancerAutoConfiguration;
import org.springframework.cloud.loadbalancer.core.ServiceInstanceListSupplier;
import org.springframework.cloud.loadbalancer.support.LoadBalancerClientFactory;
import org.springframework.util.function.SingletonSupplier;

/**
 * Makes balancers follow splits and slow starts. A balancer gets its supplier of instances from
 * {@code LoadBalancerClientFactory.getLazyProvider}, and only what that provider gives is wrapped.
 * The supplier's bean is left alone, since a proxy in its place would lose its listeners, its
 * fields and perhaps its type. A factory that the app has made is left alone for that reason too.
 */
final class SupplierHook implements BeanPostProcessor {
  /** It has at most one name for each of the balancers that Spring keeps. */
  private final Set<String> hookedServices = ConcurrentHashMap.newKeySet();

  private final ConfigurableListableBeanFactory beanFactory;

  SupplierHook(ConfigurableListableBeanFactory beanFactory) {
    this.beanFactory = beanFactory;
  }

  @Override
  public Object postProcessAfterInitialization(Object bean, String name) {
    return bean instanceof LoadBalancerClientFactory && isMadeBySpring(name)
        ? Proxies.ofSameClass(bean, this::intercept).orElse(bean)
        : bean;
  }

  /** Tells whether a provider for the service has been asked for. */
  boolean isHooked(String service) {
    return hookedServices.contains(service);
  }

  private boolean isMadeBySpring(String name) {
    BeanDefinition definition =
        beanFactory.containsBeanDefinition(name) ? beanFactory.getMergedBeanDefinition(name) : null;
    Method method =
        definition instanceof RootBeanDefinition
            ? ((RootBeanDefinition) definition).getResolvedFactoryMethod()
            : null;
    return method != null && method.getDeclaringClass() == LoadBalancerAutoConfiguration.class;
  }

  @SuppressWarnings("unchecked")
  private Object intercept(MethodInvocation call) throws Throwable {
    Object result = call.proceed();
    Object[] given = call.getArguments();
    if (!call.getMethod().getName().equals("getLazyProvider")
        || given[0] == null
        || given[1] != ServiceInstanceListSupplier.class) {
      return result;
    }
    String service = (String) given[0];
    LoadBalancerClientFactory factory = (LoadBalancerClientFactory) call.getThis();
    hookedServices.add(service);
    return new Provider(
        (ObjectProvider<ServiceInstanceListSupplier>) result,
        SingletonSupplier.ofNullable(() -> factory.getInstance(service, ServiceSplit.class)));
  }

  private static final class Provider implements ObjectProvider<ServiceInstanceListSupplier> {
    private final ObjectProvider<ServiceInstanceListSupplier> beans;
    private final Supplier<ServiceSplit> split;

    Provider(ObjectProvider<ServiceInstanceListSupplier> beans, Supplier<ServiceSplit> split) {
      this.beans = beans;
      this.split = split;
    }

    @Override
    public ServiceInstanceListSupplier getObject() {
      return wrap(beans.getObject());
    }

    @Override
    public ServiceInstanceListSupplier getObject(Object... arguments) {
      return wrap(beans.getObject(arguments));
    }

    @Override
    public ServiceInstanceListSupplier getIfAvailable() {
      return wrap(beans.getIfAvailable());
    }

    @Override
    public ServiceInstanceListSupplier getIfUnique() {
      return wrap(beans.getIfUnique());
    }

    @Override
    public Stream<ServiceInstanceListSupplier> stream() {
      return beans.stream().map(this::wrap);
    }

    @Override
    public Stream<ServiceInstanceListSupplier> orderedStream() {
      return beans.orderedStream().map(this::wrap);
    }

    /** A context that was generated ahead of time without the starter has no split to follow. */
    private ServiceInstanceListSupplier wrap(ServiceInstanceListSupplier bean) {
      return bean == null || split.get() == null ? bean : split.get().wrap(bean);
    }
  }
}
