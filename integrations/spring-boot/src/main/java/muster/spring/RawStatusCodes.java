package muster.spring;

import java.util.IdentityHashMap;
import java.util.Map;
import org.springframework.beans.factory.BeanFactoryUtils;
import org.springframework.cloud.client.loadbalancer.LoadBalancerLifecycle;
import org.springframework.cloud.client.loadbalancer.LoadBalancerProperties;
import org.springframework.cloud.loadbalancer.support.LoadBalancerClientFactory;
import org.springframework.context.ApplicationContext;
import org.springframework.util.ClassUtils;

/**
 * On Spring Cloud 2021, any {@code LoadBalancerLifecycle} makes {@code WebClient} fail a call whose
 * answer has a status that Spring does not know, such as 599, unless raw status codes are switched
 * on. So they are switched on while the starter's listener is the only one. An app with a listener
 * of its own has that fault already, and may rely on the other form of the status.
 */
final class RawStatusCodes {
  private static final boolean IS_NEEDED =
      ClassUtils.hasMethod(
          LoadBalancerProperties.class, "setUseRawStatusCodeInResponseData", boolean.class);

  /** Services share their settings, so this holds whether the starter changed each such object. */
  private final Map<LoadBalancerProperties, Boolean> changed = new IdentityHashMap<>();

  /** Takes the context of one service's balancer. */
  synchronized void adjust(ApplicationContext context) {
    LoadBalancerProperties settings =
        IS_NEEDED
            ? context
                .getBean(LoadBalancerClientFactory.class)
                .getProperties(LoadBalancerClientFactory.getName(context.getEnvironment()))
            : null;
    if (settings == null) {
      return;
    }
    String[] listeners =
        BeanFactoryUtils.beanNamesForTypeIncludingAncestors(context, LoadBalancerLifecycle.class);
    if (listeners.length > 1) {
      if (Boolean.TRUE.equals(changed.put(settings, false))) {
        settings.setUseRawStatusCodeInResponseData(false);
      }
    } else if (!changed.containsKey(settings)) {
      changed.put(settings, !settings.isUseRawStatusCodeInResponseData());
      settings.setUseRawStatusCodeInResponseData(true);
    }
  }
}
