package muster.spring;

import org.springframework.boot.autoconfigure.condition.ConditionalOnClass;
import org.springframework.boot.autoconfigure.condition.ConditionalOnProperty;
import org.springframework.context.ConfigurableApplicationContext;
import org.springframework.context.annotation.Bean;
import org.springframework.context.annotation.Configuration;
import org.springframework.context.annotation.Lazy;

/** Refreshes an app when its files change on a Muster Config Server. It needs no Eureka client. */
@Configuration(proxyBeanMethods = false)
@ConditionalOnProperty(ConfigFollowing.KEY)
public class ConfigRefreshAutoConfiguration {
  @Bean
  @Lazy(false)
  ConfigFollowing musterConfigFollowing(ConfigurableApplicationContext context) {
    return new ConfigFollowing(context);
  }

  @Configuration(proxyBeanMethods = false)
  @ConditionalOnClass(name = "com.netflix.discovery.DiscoveryClient")
  static class WithEureka {
    @Bean
    static QuickEurekaStop musterQuickEurekaStop() {
      return new QuickEurekaStop();
    }
  }
}
