package interop;

import org.springframework.boot.SpringApplication;
import org.springframework.boot.autoconfigure.SpringBootApplication;
import org.springframework.cloud.openfeign.EnableFeignClients;
import org.springframework.cloud.openfeign.FeignClient;
import org.springframework.web.bind.annotation.GetMapping;
import org.springframework.web.bind.annotation.RestController;

/** The oldest Spring Cloud that the starter runs on, with Eureka 1 and Feign. */
@SpringBootApplication
@EnableFeignClients
@RestController
public class OldestService {
  @FeignClient("orders")
  interface Orders {
    @GetMapping("/hello")
    String hello();
  }

  private final Orders orders;

  OldestService(Orders orders) {
    this.orders = orders;
  }

  public static void main(String[] args) {
    SpringApplication.run(OldestService.class, args);
  }

  @GetMapping({"/hello", "/work"})
  String hello() {
    return String.valueOf(ProcessHandle.current().pid());
  }

  @GetMapping("/call/orders")
  String call() {
    return orders.hello();
  }
}
