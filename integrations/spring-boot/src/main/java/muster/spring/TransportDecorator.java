package muster.spring;

import com.netflix.discovery.AbstractDiscoveryClientOptionalArgs;
import com.netflix.discovery.shared.Applications;
import com.netflix.discovery.shared.transport.EurekaHttpClient;
import com.netflix.discovery.shared.transport.EurekaHttpResponse;
import com.netflix.discovery.shared.transport.TransportClientFactory;
import com.netflix.discovery.shared.transport.jersey.TransportClientFactories;
import java.lang.reflect.Field;
import org.aopalliance.intercept.MethodInterceptor;
import org.aopalliance.intercept.MethodInvocation;
import org.springframework.aop.framework.ProxyFactory;
import org.springframework.beans.factory.ObjectProvider;
import org.springframework.beans.factory.config.BeanPostProcessor;
import org.springframework.util.ReflectionUtils;

/**
 * Answers the Eureka client's polls from the stream while there is one, and otherwise lets them
 * pass. Proxies do it, since the signatures of Eureka 1 and 2 differ.
 */
final class TransportDecorator implements BeanPostProcessor, MethodInterceptor {
  private final ObjectProvider<StreamFollower> follower;

  TransportDecorator(ObjectProvider<StreamFollower> follower) {
    this.follower = follower;
  }

  @Override
  public Object postProcessAfterInitialization(Object bean, String name) {
    if (bean instanceof AbstractDiscoveryClientOptionalArgs) {
      // Eureka 1 keeps the transport here, and has no public getter for it.
      Field field = ReflectionUtils.findField(bean.getClass(), "transportClientFactories");
      if (field != null) {
        ReflectionUtils.makeAccessible(field);
        ReflectionUtils.setField(field, bean, decorate(ReflectionUtils.getField(field, bean)));
      }
    }
    return bean instanceof TransportClientFactories ? decorate(bean) : bean;
  }

  @Override
  public Object invoke(MethodInvocation call) throws Throwable {
    String name = call.getMethod().getName();
    if (name.equals("getApplications") || name.equals("getDelta")) {
      Applications streamed = follower.getObject().answerPoll(name.equals("getDelta"));
      if (streamed != null) {
        return EurekaHttpResponse.anEurekaHttpResponse(200, streamed).build();
      }
    }
    Object result = call.proceed();
    if (result instanceof TransportClientFactory) {
      follower.getObject().useTransport((TransportClientFactory) result);
    }
    boolean leadsToPolls =
        result instanceof TransportClientFactory || result instanceof EurekaHttpClient;
    return leadsToPolls ? decorate(result) : result;
  }

  private Object decorate(Object target) {
    if (target == null) {
      return null;
    }
    ProxyFactory proxy = new ProxyFactory(target);
    proxy.addAdvice(this);
    return proxy.getProxy();
  }
}
