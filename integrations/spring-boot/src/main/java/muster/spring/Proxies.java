package muster.spring;

import java.lang.reflect.Method;
import java.lang.reflect.Modifier;
import java.util.Arrays;
import java.util.Optional;
import org.aopalliance.intercept.MethodInterceptor;
import org.springframework.aop.framework.AopConfigException;
import org.springframework.aop.framework.ProxyFactory;
import org.springframework.util.ReflectionUtils;

/** Wraps a bean, so that the calls to it pass through an advice. */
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
    ProxyFactory factory = new ProxyFactory(bean);
    factory.setProxyTargetClass(true);
    factory.addAdvice(advice);
    try {
      return Optional.of(factory.getProxy(type.getClassLoader()));
    } catch (AopConfigException noVisibleConstructor) {
      return Optional.empty();
    }
  }

  /** A final method would run on the proxy itself, whose fields are empty. */
  private static boolean wouldMissTarget(Method method) {
    int modifiers = method.getModifiers();
    return Modifier.isFinal(modifiers)
        && !Modifier.isStatic(modifiers)
        && !Modifier.isPrivate(modifiers)
        && method.getDeclaringClass() != Object.class;
  }
}
