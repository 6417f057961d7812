package interop;

import org.springframework.boot.SpringApplication;
import org.springframework.boot.autoconfigure.SpringBootApplication;
import org.springframework.cloud.config.monitor.HttpPropertyPathNotifier;
import org.springframework.cloud.config.monitor.MonitorConfigurationProperties;
import org.springframework.cloud.client.discovery.DiscoveryClient;
import org.springframework.cloud.config.server.EnableConfigServer;
import org.springframework.context.annotation.Bean;
import org.springframework.web.client.RestClient;

/** Spring Cloud Config Server with its monitor, which refreshes services over HTTP in place of a message broker. */
@SpringBootApplication
@EnableConfigServer
public class ConfigMonitor {
  public static void main(String[] args) {
    SpringApplication.run(ConfigMonitor.class, args);
  }

  @Bean
  HttpPropertyPathNotifier notifier(DiscoveryClient services, MonitorConfigurationProperties properties) {
    return new HttpPropertyPathNotifier(services, RestClient.create(), properties);
  }
}
