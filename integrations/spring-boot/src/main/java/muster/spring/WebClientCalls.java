package muster.spring;

import java.lang.reflect.Method;
import java.util.function.Supplier;
import org.aopalliance.intercept.MethodInterceptor;
import org.aopalliance.intercept.MethodInvocation;
import org.springframework.aop.framework.ProxyFactory;
import org.springframework.beans.factory.ObjectProvider;
import org.springframework.beans.factory.config.BeanPostProcessor;
import org.springframework.cloud.client.ServiceInstance;
import org.springframework.cloud.client.loadbalancer.reactive.ReactorLoadBalancerExchangeFilterFunction;
import org.springframework.cloud.client.loadbalancer.reactive.RetryableLoadBalancerExchangeFilterFunction;
import org.springframework.util.ClassUtils;
import org.springframework.util.ReflectionUtils;
import org.springframework.util.function.SingletonSupplier;
import org.springframework.web.reactive.function.client.ClientRequest;
import org.springframework.web.reactive.function.client.ClientResponse;
import org.springframework.web.reactive.function.client.ExchangeFilterFunction;
import org.springframework.web.reactive.function.client.ExchangeFunction;
import reactor.core.publisher.Mono;

/**
 * Tells the watch of the calls that a balanced {@code WebClient} sends. It wraps the step that
 * follows Spring's balancing filter, and reads nothing of an answer.
 */
final class WebClientCalls implements BeanPostProcessor {
  private static final String TARGET = Target.class.getName();

  private final Supplier<CallWatch> watch;

  WebClientCalls(ObjectProvider<CallWatch> watch) {
    this.watch = SingletonSupplier.of(() -> watch.getObject());
  }

  /** Spring's filter calls this with the instance that it has chosen. */
  static ClientRequest mark(ClientRequest request, ServiceInstance instance) {
    return ClientRequest.from(request).attribute(TARGET, new Target(instance)).build();
  }

  /** The proxy is a subclass, because apps inject these filters by their class. */
  @Override
  public Object postProcessAfterInitialization(Object bean, String name) {
    if (bean.getClass() != ReactorLoadBalancerExchangeFilterFunction.class
        && bean.getClass() != RetryableLoadBalancerExchangeFilterFunction.class) {
      return bean;
    }
    ExchangeFilterFunction watched =
        (request, next) ->
            ((ExchangeFilterFunction) bean).filter(request, sent -> exchange(sent, next));
    ProxyFactory proxy = new ProxyFactory(bean);
    proxy.setProxyTargetClass(true);
    proxy.addAdvice((MethodInterceptor) call -> redirect(call, watched));
    return proxy.getProxy();
  }

  /** The interface's default methods are redirected too, since they lead to its {@code filter}. */
  private static Object redirect(MethodInvocation call, ExchangeFilterFunction watched)
      throws Throwable {
    Method method =
        ClassUtils.getMethodIfAvailable(
            ExchangeFilterFunction.class,
            call.getMethod().getName(),
            call.getMethod().getParameterTypes());
    return method == null
        ? call.proceed()
        : ReflectionUtils.invokeMethod(method, watched, call.getArguments());
  }

  private Mono<ClientResponse> exchange(ClientRequest request, ExchangeFunction next) {
    Target target = (Target) request.attribute(TARGET).orElse(null);
    if (target == null) {
      return next.exchange(request);
    }
    return next.exchange(request)
        .doOnSubscribe(subscription -> watch.get().sent(target))
        .doOnNext(response -> watch.get().answered(target))
        .doOnError(error -> watch.get().failed(target, error));
  }
}
