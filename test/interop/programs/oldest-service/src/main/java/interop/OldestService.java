package interop;

import org.springframework.boot.SpringApplication;
import org.springframework.boot.autoconfigure.SpringBootApplication;
import org.springframework.web.bind.annotation.GetMapping;
import org.springframework.web.bind.annotation.RestController;

/** A service on the oldest Spring Cloud release that Muster's Spring Boot starter supports. It uses Eureka 1. */
@SpringBootApplication
@RestController
public class OldestService {
  public static void main(String[] args) {
    SpringApplication.run(OldestService.class, args);
  }

  @GetMapping("/work")
  String work() {
    return String.valueOf(ProcessHandle.current().pid());
  }
}
