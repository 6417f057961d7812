package muster.spring;

import com.netflix.discovery.EurekaClient;
import org.apache.commons.logging.Log;
import org.apache.commons.logging.LogFactory;
import org.springframework.cloud.loadbalancer.core.DelegatingServiceInstanceListSupplier;
import org.springframework.cloud.loadbalancer.core.HealthCheckServiceInstanceListSupplier;
import org.springframework.cloud.loadbalancer.core.ServiceInstanceListSupplier;
import org.springframework.context.ApplicationListener;
import org.springframework.context.ConfigurableApplicationContext;
import org.springframework.context.event.ContextRefreshedEvent;

/**
 * Warns once when a service has a split that its balancer cannot follow. Such a balancer's lists
 * are stale or never pass the starter, so this looks at Eureka's own list each second. For any
 * other balancer it stops after the first look.
 */
final class SplitWarning implements ApplicationListener<ContextRefreshedEvent> {
  private static final Log LOG = LogFactory.getLog(SplitWarning.class);
  private static final long INTERVAL_MS = 1000;

  private final ConfigurableApplicationContext context;
  private final Scheduler scheduler;
  private final SupplierHook hook;
  private final ServiceSplit split;

  /** The context is the one that Spring has made for the service's balancer. */
  SplitWarning(
      ConfigurableApplicationContext context,
      Scheduler scheduler,
      SupplierHook hook,
      ServiceSplit split) {
    this.context = context;
    this.scheduler = scheduler;
    this.hook = hook;
    this.split = split;
  }

  @Override
  public void onApplicationEvent(ContextRefreshedEvent event) {
    scheduler.schedule(INTERVAL_MS, this::look);
  }

  private void look() {
    String problem = context.isActive() ? problem() : null;
    if (problem != null && hasSplit()) {
      LOG.warn("Calls to " + split.service + " cannot follow its split, because " + problem);
    } else if (problem != null) {
      scheduler.schedule(INTERVAL_MS, this::look);
    }
  }

  private String problem() {
    ServiceInstanceListSupplier bean =
        context.getBeanProvider(ServiceInstanceListSupplier.class).getIfUnique();
    if (hasHealthChecks(bean) && !split.properties().getHealthCheck().getRefetchInstances()) {
      return "the balancer's health checks fetch the instances only once. Even a group that is set"
          + " to 0 % keeps its calls. Set"
          + " spring.cloud.loadbalancer.health-check.refetch-instances=true.";
    }
    if (!hook.isHooked(split.service)) {
      return "the balancer does not get its supplier from Spring's own LoadBalancerClientFactory,"
          + " with getLazyProvider(name, ServiceInstanceListSupplier.class). It treats all"
          + " instances above 0 % alike.";
    }
    if (bean != null && split.wrap(bean) == bean) {
      return bean.getClass().getName()
          + " is final, has a final method, or has a field that is not private. The app's own"
          + " balancer therefore treats all instances above 0 % alike.";
    }
    return null;
  }

  private static boolean hasHealthChecks(ServiceInstanceListSupplier outermost) {
    ServiceInstanceListSupplier supplier = outermost;
    while (supplier instanceof DelegatingServiceInstanceListSupplier) {
      if (supplier instanceof HealthCheckServiceInstanceListSupplier) {
        return true;
      }
      supplier = ((DelegatingServiceInstanceListSupplier) supplier).getDelegate();
    }
    return false;
  }

  private boolean hasSplit() {
    try {
      return context
          .getBean(EurekaClient.class)
          .getInstancesByVipAddress(split.service, false)
          .stream()
          .anyMatch(it -> it.getMetadata().containsKey(Share.LABEL));
    } catch (RuntimeException noClient) {
      // The client cannot be had while the app stops, or after a refresh that has failed.
      return false;
    }
  }
}
