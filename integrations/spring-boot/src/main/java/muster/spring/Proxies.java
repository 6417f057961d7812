package muster.spring;

import java.lang.reflect.Method;
import java.lang.reflect.Modifier;
import java.util.Arrays;
import java.util.Optional;
import org.aopalliance.intercept.MethodInterceptor;
import org.springframework.aop.framework.AopConfigException;
import org.springframework.aop.framework.ProxyFactory;
import org.springframework.util.ReflectionUtils;

/** Wraps a bean of the app, so that the calls to it pass through an advice. */
final class Proxies {
  private Proxies() {}

  /** The result is empty if the bean's class cannot be subclassed, or has a final method. */
  static Optional<Object> ofSameClass(Object bean, MethodInterceptor advice) {
    Class<?> type = bean.getClass();
    if (Modifier.isFinal(type.getModifiers())
        || Arrays.stream(ReflectionUtils.getAllDeclaredMethods(type))
            .anyMatch(Proxies::wouldMissTarget)) {
      return Optional.empty();
    }
    try {
      return Optional.of(proxy(bean, advice, true));
    } catch (AopConfigException noVisibleConstructor) {
      return Optional.empty();
    }
  }

  static Object ofSameInterfaces(Object bean, MethodInterceptor advice) {
    return proxy(bean, advice, false);
  }

  /** A final method would run on the proxy itself, whose fields are empty. */
  private static boolean wouldMissTarget(Method method) {
    int modifiers = method.getModifiers();
    return Modifier.isFinal(modifiers)
        && !Modifier.isStatic(modifiers)
        && !Modifier.isPrivate(modifiers)
        && method.getDeclaringClass() != Object.class;
  }

  private static Object proxy(Object bean, MethodInterceptor advice, boolean subclasses) {
    ProxyFactory factory = new ProxyFactory(bean);
    factory.setProxyTargetClass(subclasses);
    factory.addAdvice(advice);
    return factory.getProxy(bean.getClass().getClassLoader());
  }
}
