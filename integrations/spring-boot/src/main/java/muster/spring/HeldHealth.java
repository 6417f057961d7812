package muster.spring;

import com.netflix.appinfo.InstanceInfo;
import com.netflix.appinfo.InstanceInfo.InstanceStatus;
import com.netflix.discovery.EurekaClient;
import java.util.Map;
import java.util.Optional;
import org.aopalliance.intercept.MethodInvocation;
import org.springframework.beans.factory.ObjectProvider;
import org.springframework.beans.factory.config.BeanPostProcessor;
import org.springframework.util.ClassUtils;

/**
 * Keeps the app healthy while a split holds it out of service. Spring copies the status from the
 * registry into {@code /actuator/health}, which then answers 503. A platform that probes that path
 * would restart the very instances that a rollback needs.
 *
 * <p>Actuator's classes are called by name, because Boot 4 has moved them.
 */
final class HeldHealth implements BeanPostProcessor {
  private static final String INDICATOR =
      "org.springframework.cloud.netflix.eureka.EurekaHealthIndicator";

  private final ObjectProvider<EurekaClient> client;

  HeldHealth(ObjectProvider<EurekaClient> client) {
    this.client = client;
  }

  @Override
  public Object postProcessAfterInitialization(Object bean, String name) {
    return ClassUtils.getUserClass(bean).getName().equals(INDICATOR)
        ? Proxies.ofSameClass(bean, this::withoutHold).orElse(bean)
        : bean;
  }

  private Object withoutHold(MethodInvocation call) throws Throwable {
    Object health = call.proceed();
    if (!call.getMethod().getName().equals("health")
        || !InstanceStatus.OUT_OF_SERVICE.name().equals(ask(health, "getStatus").toString())
        || !isHeldOrUp()) {
      return health;
    }
    Object builder = health.getClass().getMethod("up").invoke(null);
    builder
        .getClass()
        .getMethod("withDetails", Map.class)
        .invoke(builder, ask(health, "getDetails"));
    return ask(builder, "build");
  }

  /**
   * Eureka's client notes its own status only at each poll. So when a hold ends, the list says
   * {@code UP} for up to 30 s before the indicator does.
   */
  private boolean isHeldOrUp() {
    EurekaClient eureka = client.getIfUnique();
    if (eureka == null) {
      return false;
    }
    InstanceInfo own = eureka.getApplicationInfoManager().getInfo();
    return Optional.ofNullable(eureka.getApplication(own.getAppName()))
        .map(application -> application.getByInstanceId(own.getId()))
        .filter(
            listed ->
                listed.getStatus() == InstanceStatus.UP
                    || listed.getMetadata().containsKey(Share.HOLD_LABEL))
        .isPresent();
  }

  private static Object ask(Object target, String method) throws ReflectiveOperationException {
    return target.getClass().getMethod(method).invoke(target);
  }
}
