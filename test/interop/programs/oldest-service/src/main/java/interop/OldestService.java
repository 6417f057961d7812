package interop;

import org.springframework.boot.SpringApplication;
import org.springframework.boot.autoconfigure.SpringBootApplication;
import org.springframework.web.bind.annotation.GetMapping;
import org.springframework.web.bind.annotation.RestController;

/** The oldest Spring Cloud that the starter runs on, with Eureka 1. */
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
