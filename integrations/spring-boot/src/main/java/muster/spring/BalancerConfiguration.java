package muster.spring;

import java.util.List;
import java.util.function.Supplier;
import java.util.stream.Collectors;
import org.springframework.boot.autoconfigure.condition.ConditionalOnBean;
import org.springframework.boot.autoconfigure.condition.ConditionalOnMissingBean;
import org.springframework.boot.autoconfigure.condition.SearchStrategy;
import org.springframework.cloud.client.ServiceInstance;
import org.springframework.cloud.client.discovery.DiscoveryClient;
import org.springframework.cloud.client.discovery.ReactiveDiscoveryClient;
import org.springframework.context.ApplicationContext;
import org.springframework.context.ConfigurableApplicationContext;
import org.springframework.context.annotation.Bean;
import org.springframework.context.annotation.Primary;
import org.springframework.util.function.SingletonSupplier;
import reactor.core.publisher.Flux;

/**
 * This configuration is added to the context that Spring makes for the balancer of each service.
 * There it stands in for the app's discovery clients and leaves out the avoided instances, and
 * those that a split holds. So zone preference, weights and the app's own rules choose among the
 * others, and the app's own clients still list every instance. It also makes the balancer follow
 * splits and slow starts.
 *
 * <p>It is public only for the code that Spring generates ahead of time, and is not for apps to
 * use.
 */
public class BalancerConfiguration {
  @Bean
  ServiceSplit musterServiceSplit(ApplicationContext context, Scheduler scheduler) {
    return new ServiceSplit(context, scheduler);
  }

  @Bean
  SplitWarning musterSplitWarning(
      ConfigurableApplicationContext context,
      Scheduler scheduler,
      SupplierHook hook,
      ServiceSplit split) {
    return new SplitWarning(context, scheduler, hook, split);
  }

  @Bean
  @Primary
  @ConditionalOnBean(value = DiscoveryClient.class, search = SearchStrategy.ANCESTORS)
  @ConditionalOnMissingBean(search = SearchStrategy.CURRENT)
  DiscoveryClient musterDiscoveryClient(ApplicationContext context, CallWatch watch) {
    Supplier<DiscoveryClient> app = appBean(context, DiscoveryClient.class);
    return new DiscoveryClient() {
      @Override
      public String description() {
        return app.get().description();
      }

      @Override
      public List<ServiceInstance> getInstances(String service) {
        return usable(app.get().getInstances(service), watch);
      }

      @Override
      public List<String> getServices() {
        return app.get().getServices();
      }
    };
  }

  @Bean
  @Primary
  @ConditionalOnBean(value = ReactiveDiscoveryClient.class, search = SearchStrategy.ANCESTORS)
  @ConditionalOnMissingBean(search = SearchStrategy.CURRENT)
  ReactiveDiscoveryClient musterReactiveDiscoveryClient(
      ApplicationContext context, CallWatch watch) {
    Supplier<ReactiveDiscoveryClient> app = appBean(context, ReactiveDiscoveryClient.class);
    return new ReactiveDiscoveryClient() {
      @Override
      public String description() {
        return app.get().description();
      }

      @Override
      public Flux<ServiceInstance> getInstances(String service) {
        return app.get()
            .getInstances(service)
            .collectList()
            .flatMapIterable(all -> usable(all, watch));
      }

      @Override
      public Flux<String> getServices() {
        return app.get().getServices();
      }
    };
  }

  /** The held instances go first, so that none of them is used when all others are avoided. */
  private static List<ServiceInstance> usable(List<ServiceInstance> all, CallWatch watch) {
    return watch.usable(all.stream().filter(it -> !Share.isHeld(it)).collect(Collectors.toList()));
  }

  private static <T> Supplier<T> appBean(ApplicationContext context, Class<T> type) {
    return SingletonSupplier.of(() -> context.getParent().getBean(type));
  }
}
