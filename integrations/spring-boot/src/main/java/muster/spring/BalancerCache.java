package muster.spring;

import java.util.List;
import org.springframework.cloud.loadbalancer.cache.LoadBalancerCacheManager;
import org.springframework.context.ApplicationContext;
import org.springframework.util.ClassUtils;

/** Empties the cache in which Spring's balancer keeps each service's instances for 35 s. */
final class BalancerCache {
  private static final String MANAGER =
      "org.springframework.cloud.loadbalancer.cache.LoadBalancerCacheManager";

  private BalancerCache() {}

  /** The result does nothing in an app that has no such cache. */
  static Runnable clearerFor(ApplicationContext context) {
    if (!ClassUtils.isPresent(MANAGER, context.getClassLoader())) {
      return () -> {};
    }
    // The manager is no candidate for injection, so it is looked up.
    List<LoadBalancerCacheManager> managers =
        List.copyOf(context.getBeansOfType(LoadBalancerCacheManager.class).values());
    return () -> {
      for (LoadBalancerCacheManager manager : managers) {
        manager.getCacheNames().forEach(name -> manager.getCache(name).clear());
      }
    };
  }
}
