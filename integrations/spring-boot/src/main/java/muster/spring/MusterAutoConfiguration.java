package muster.spring;

import com.netflix.discovery.EurekaClient;
import org.springframework.beans.factory.ObjectProvider;
import org.springframework.boot.autoconfigure.condition.ConditionalOnClass;
import org.springframework.boot.autoconfigure.condition.ConditionalOnProperty;
import org.springframework.context.ApplicationContext;
import org.springframework.context.annotation.Bean;
import org.springframework.context.annotation.Configuration;

/** Lets the app's Eureka client follow the stream of a Muster registry. */
@Configuration(proxyBeanMethods = false)
@ConditionalOnClass(EurekaClient.class)
@ConditionalOnProperty(
    name = {"eureka.client.enabled", "spring.cloud.discovery.enabled", "muster.client.push"},
    matchIfMissing = true)
public class MusterAutoConfiguration {
  @Bean
  StreamFollower musterStreamFollower(ApplicationContext context) {
    return new StreamFollower(context);
  }

  @Bean
  static TransportDecorator musterTransportDecorator(ObjectProvider<StreamFollower> follower) {
    return new TransportDecorator(follower);
  }
}
