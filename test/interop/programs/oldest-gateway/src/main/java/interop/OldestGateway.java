package interop;

import org.springframework.boot.SpringApplication;
import org.springframework.boot.autoconfigure.SpringBootApplication;

/** A Spring Cloud Gateway on the oldest Spring Cloud release that Muster's Spring Boot starter supports. */
@SpringBootApplication
public class OldestGateway {
  public static void main(String[] args) {
    SpringApplication.run(OldestGateway.class, args);
  }
}
