package muster.spring;

import com.netflix.appinfo.InstanceInfo;
import com.netflix.discovery.AbstractDiscoveryClientOptionalArgs;
import com.netflix.discovery.EurekaClient;
import com.netflix.discovery.EurekaClientConfig;
import com.netflix.discovery.shared.transport.TransportClientFactory;
import com.netflix.discovery.shared.transport.jersey.TransportClientFactories;
import java.lang.reflect.Method;
import java.util.Optional;
import java.util.function.Supplier;
import javax.net.ssl.SSLContext;
import muster.spring.internals.EurekaInternals;
import org.aopalliance.intercept.MethodInterceptor;
import org.aopalliance.intercept.MethodInvocation;
import org.springframework.aop.framework.ProxyFactory;
import org.springframework.aop.scope.ScopedObject;
import org.springframework.beans.factory.ObjectProvider;
import org.springframework.beans.factory.config.DestructionAwareBeanPostProcessor;
import org.springframework.util.ReflectionUtils;
import org.springframework.util.function.SingletonSupplier;

/** Gives each Eureka client a linked transport, and tells the links when one comes and goes. */
final class EurekaClientHook implements DestructionAwareBeanPostProcessor {
  private final Supplier<RegistryLinks> links;

  EurekaClientHook(ObjectProvider<RegistryLinks> links) {
    this.links = SingletonSupplier.of(() -> links.getObject());
  }

  /** At this stage the bean is still the client itself, and not another processor's proxy. */
  @Override
  public Object postProcessBeforeInitialization(Object bean, String name) {
    if (isClient(bean)) {
      links.get().clientBuilt((EurekaClient) bean, name);
    }
    return bean;
  }

  @Override
  public Object postProcessAfterInitialization(Object bean, String name) {
    if (bean instanceof AbstractDiscoveryClientOptionalArgs) {
      EurekaInternals.replaceTransportFactories(bean, this::wrap);
    }
    return bean instanceof TransportClientFactories ? wrap(bean) : bean;
  }

  @Override
  public boolean requiresDestruction(Object bean) {
    return isClient(bean);
  }

  @Override
  public void postProcessBeforeDestruction(Object bean, String name) {
    if (isClient(bean)) {
      links.get().clientDestroyed((EurekaClient) bean);
    }
  }

  /** A scope's proxy is left out, since using it would build a client, and so is a test's mock. */
  private static boolean isClient(Object bean) {
    return bean instanceof EurekaClient
        && !(bean instanceof ScopedObject)
        && ((EurekaClient) bean).getApplicationInfoManager() != null;
  }

  /** The wrapper is a proxy, because the factories' interface differs between Eureka 1 and 2. */
  private Object wrap(Object factories) {
    ProxyFactory proxy = new ProxyFactory(factories);
    proxy.addAdvice((MethodInterceptor) this::linkTransport);
    return proxy.getProxy();
  }

  /**
   * The call's arguments are the Eureka client's settings, filters, instance record and TLS
   * context.
   */
  private Object linkTransport(MethodInvocation call) throws Throwable {
    Object result = call.proceed();
    Object[] given = call.getArguments();
    // An app may hand the wrapped bean to Eureka 1's arguments, where it is wrapped again.
    if (!(result instanceof TransportClientFactory)
        || result instanceof LinkedTransport
        || given.length < 4) {
      return result;
    }
    Object target = call.getThis();
    Method method = call.getMethod();
    EurekaTransport transport =
        new EurekaTransport(
            (EurekaClientConfig) given[0],
            (TransportClientFactory) result,
            () -> (TransportClientFactory) ReflectionUtils.invokeMethod(method, target, given),
            (SSLContext) ((Optional<?>) given[3]).orElse(null));
    return links.get().link((InstanceInfo) given[2], transport);
  }
}
