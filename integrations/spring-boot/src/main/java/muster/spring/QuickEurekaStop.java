package muster.spring;

import com.netflix.discovery.DiscoveryClient;
import java.util.concurrent.ScheduledThreadPoolExecutor;
import muster.spring.internals.EurekaInternals;
import org.springframework.beans.factory.config.BeanPostProcessor;

/**
 * Takes a pause of three seconds out of each refresh. An Eureka client that is shut down waits that
 * long for a task that is not due yet, and meanwhile the app cannot look up any service. An edit to
 * a shared file would pause a whole fleet at once, so that task is dropped instead.
 */
final class QuickEurekaStop implements BeanPostProcessor {
  @Override
  public Object postProcessAfterInitialization(Object bean, String name) {
    if (bean instanceof DiscoveryClient) {
      EurekaInternals.field(bean, "instanceInfoReplicator")
          .flatMap(replicator -> EurekaInternals.field(replicator, "scheduler"))
          .filter(ScheduledThreadPoolExecutor.class::isInstance)
          .map(ScheduledThreadPoolExecutor.class::cast)
          .ifPresent(tasks -> tasks.setExecuteExistingDelayedTasksAfterShutdownPolicy(false));
    }
    return bean;
  }
}
