package interop;

import org.springframework.cloud.client.loadbalancer.reactive.ReactorLoadBalancerExchangeFilterFunction;
import org.springframework.web.bind.annotation.GetMapping;
import org.springframework.web.bind.annotation.RestController;
import org.springframework.web.reactive.function.client.WebClient;
import reactor.core.publisher.Mono;

/** Passes a call on to `orders` through a balanced `WebClient`. */
@RestController
public class WebClientCaller {
  private final WebClient client;

  WebClientCaller(ReactorLoadBalancerExchangeFilterFunction balancer) {
    client = WebClient.builder().filter(balancer).build();
  }

  @GetMapping("/webclient/work")
  Mono<String> work() {
    return client.get().uri("http://orders/work").retrieve().bodyToMono(String.class);
  }
}
