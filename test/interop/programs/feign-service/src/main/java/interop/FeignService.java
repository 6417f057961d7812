package interop;

import com.netflix.discovery.shared.transport.jersey3.Jersey3TransportClientFactories;
import org.springframework.boot.SpringApplication;
import org.springframework.boot.autoconfigure.SpringBootApplication;
import org.springframework.cloud.openfeign.EnableFeignClients;
import org.springframework.cloud.openfeign.FeignClient;
import org.springframework.context.annotation.Bean;
import org.springframework.web.bind.annotation.GetMapping;
import org.springframework.web.bind.annotation.RestController;

/** The older Spring generation, which reaches the registry through Netflix's Jersey transport. */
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

  @GetMapping("/call/orders")
  String call() {
    return orders.hello();
  }
}
