package interop;

import org.springframework.beans.factory.annotation.Value;
import org.springframework.boot.SpringApplication;
import org.springframework.boot.autoconfigure.SpringBootApplication;
import org.springframework.cloud.client.loadbalancer.LoadBalancerInterceptor;
import org.springframework.web.bind.annotation.GetMapping;
import org.springframework.web.bind.annotation.PathVariable;
import org.springframework.web.bind.annotation.RestController;
import org.springframework.web.client.RestClient;

@SpringBootApplication
@RestController
public class SpringService {
  private final String name;
  private final RestClient balanced;

  // A @LoadBalanced builder bean would also be handed to the Eureka client, which cannot look up its own registry.
  SpringService(@Value("${spring.application.name}") String name, LoadBalancerInterceptor balancer) {
    this.name = name;
    this.balanced = RestClient.builder().requestInterceptor(balancer).build();
  }

  public static void main(String[] args) {
    SpringApplication.run(SpringService.class, args);
  }

  @GetMapping("/hello")
  String hello() {
    return "hello from " + name;
  }

  @GetMapping("/work")
  String work() {
    return String.valueOf(ProcessHandle.current().pid());
  }

  @GetMapping("/call/{service}")
  String call(@PathVariable String service) {
    return balanced.get().uri("http://" + service + "/hello").retrieve().body(String.class);
  }
}
