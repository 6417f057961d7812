package interop;

import com.netflix.discovery.Jersey3DiscoveryClientOptionalArgs;
import com.netflix.discovery.shared.transport.jersey3.Jersey3TransportClientFactories;
import java.util.List;
import org.springframework.beans.factory.annotation.Value;
import org.springframework.boot.SpringApplication;
import org.springframework.boot.autoconfigure.SpringBootApplication;
import org.springframework.boot.autoconfigure.condition.ConditionalOnProperty;
import org.springframework.cloud.openfeign.EnableFeignClients;
import org.springframework.cloud.openfeign.FeignClient;
import org.springframework.context.annotation.Bean;
import org.springframework.web.bind.annotation.GetMapping;
import org.springframework.web.bind.annotation.RestController;

/**
 * A service on an older Spring Cloud release, whose Eureka client reaches the registry through Netflix's Jersey
 * transport.
 */
@SpringBootApplication
@EnableFeignClients
@RestController
public class FeignService {
  @FeignClient("orders")
  interface Orders {
    @GetMapping("/hello")
    String hello();
  }

  private final Orders orders;

  FeignService(Orders orders) {
    this.orders = orders;
  }

  public static void main(String[] args) {
    SpringApplication.run(FeignService.class, args);
  }

  @Bean
  static Jersey3TransportClientFactories transport() {
    return Jersey3TransportClientFactories.getInstance();
  }

  /** Gives the Eureka client a bearer token through one of Jersey's filters. */
  @Bean
  @ConditionalOnProperty("interop.token")
  static Jersey3DiscoveryClientOptionalArgs token(@Value("${interop.token}") String token) {
    var arguments = new Jersey3DiscoveryClientOptionalArgs();
    arguments.setAdditionalFilters(List.of(request -> request.getHeaders().add("Authorization", "Bearer " + token)));
    return arguments;
  }

  @GetMapping("/call/orders")
  String call() {
    return orders.hello();
  }
}
