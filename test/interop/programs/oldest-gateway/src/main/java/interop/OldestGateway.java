package interop;

import org.springframework.boot.SpringApplication;
import org.springframework.boot.autoconfigure.SpringBootApplication;

/** Gateway on the oldest Spring Cloud that the starter runs on. */
@SpringBootApplication
public class OldestGateway {
  public static void main(String[] args) {
    SpringApplication.run(OldestGateway.class, args);
  }
}
