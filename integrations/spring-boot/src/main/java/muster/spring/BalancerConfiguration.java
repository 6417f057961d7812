package muster.spring;

import java.util.List;
import java.util.function.Supplier;
import org.springframework.boot.autoconfigure.condition.ConditionalOnBean;
import org.springframework.boot.autoconfigure.condition.ConditionalOnMissingBean;
import org.springframework.boot.autoconfigure.condition.SearchStrategy;
import org.springframework.cloud.client.ServiceInstance;
import org.springframework.cloud.client.discovery.DiscoveryClient;
import org.springframework.cloud.client.discovery.ReactiveDiscoveryClient;
import org.springframework.context.ApplicationContext;
import org.springframework.context.annotation.Bean;
import org.springframework.context.annotation.Primary;
import org.springframework.util.function.SingletonSupplier;
import reactor.core.publisher.Flux;

/**
 * This configuration is added to the context that Spring makes for the balancer of each service.
 * There it stands in for the app's discovery clients and leaves out the avoided instances. So zone
 * preference, weights and the app's own rules choose among the others, and the app's own clients
 * still list every instance.
 *
 * <p>It is public only for the code that Spring generates ahead of time, and is not for apps to
 * use.
 */
public class BalancerConfiguration {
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
        return watch.usable(app.get().getInstances(service));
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
        return app.get().getInstances(service).collectList().flatMapIterable(watch::usable);
      }

      @Override
      public Flux<String> getServices() {
        return app.get().getServices();
      }
    };
  }

  private static <T> Supplier<T> appBean(ApplicationContext context, Class<T> type) {
    return SingletonSupplier.of(() -> context.getParent().getBean(type));
  }
}
