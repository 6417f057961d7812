package interop;

import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import org.springframework.boot.SpringApplication;
import org.springframework.boot.autoconfigure.SpringBootApplication;
import org.springframework.core.env.Environment;
import org.springframework.web.bind.annotation.GetMapping;
import org.springframework.web.bind.annotation.RequestParam;
import org.springframework.web.bind.annotation.RestController;

/** A service that takes its settings from a Config Server, and shows the values that it has now. */
@SpringBootApplication
@RestController
public class ConfigClient {
  private final Environment environment;

  public ConfigClient(Environment environment) {
    this.environment = environment;
  }

  public static void main(String[] args) {
    SpringApplication.run(ConfigClient.class, args);
  }

  @GetMapping("/values")
  Map<String, String> values(@RequestParam("key") List<String> keys) {
    Map<String, String> values = new LinkedHashMap<>();
    keys.forEach(key -> values.put(key, environment.getProperty(key)));
    return values;
  }
}
