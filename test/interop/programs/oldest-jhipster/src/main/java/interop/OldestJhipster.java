package interop;

import org.springframework.boot.SpringApplication;
import org.springframework.boot.autoconfigure.SpringBootApplication;

/** A service with the config client that JHipster 7 generates: bootstrap, with retries. */
@SpringBootApplication
public class OldestJhipster {
  public static void main(String[] args) {
    SpringApplication.run(OldestJhipster.class, args);
  }
}
