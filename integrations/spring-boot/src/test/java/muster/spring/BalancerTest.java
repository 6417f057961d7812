package muster.spring;

import static muster.spring.Waiting.eventually;
import static org.assertj.core.api.Assertions.assertThat;

import java.util.List;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;
import org.springframework.cloud.client.discovery.DiscoveryClient;
import org.springframework.cloud.client.loadbalancer.reactive.LoadBalancedExchangeFilterFunction;
import org.springframework.cloud.client.loadbalancer.reactive.ReactorLoadBalancerExchangeFilterFunction;
import org.springframework.cloud.loadbalancer.support.LoadBalancerClientFactory;
import org.springframework.web.reactive.function.client.WebClient;
import reactor.core.publisher.Mono;

class BalancerTest extends AppTest {
  private int call(int status) {
    return callThrough(app.getBean(LoadBalancedExchangeFilterFunction.class), status);
  }

  private static int callThrough(LoadBalancedExchangeFilterFunction balancer, int status) {
    return WebClient.builder()
        .filter(balancer)
        .build()
        .get()
        .uri("http://orders/status/" + status)
        .exchangeToMono(response -> Mono.just(response.rawStatusCode()))
        .onErrorReturn(0)
        .block();
  }

  @ParameterizedTest
  @ValueSource(strings = {"default", "zone-preference", "same-instance-preference"})
  void failsOneCallToDeadInstanceAndReportsIt(String rule) {
    other.close();
    registry.list("orders", other.port(), "near");
    settings.put("spring.cloud.loadbalancer.configurations", rule);
    settings.put("eureka.instance.metadata-map.zone", "near");
    startListed();
    assertThat(call(200)).isZero();

    registry.list("orders", registry.port(), "far");
    eventually(() -> assertThat(call(200)).isEqualTo(200));
    assertThat(IntStream.range(0, 20).map(n -> call(200))).containsOnly(200);
    assertThat(app.getBean(DiscoveryClient.class).getInstances("orders")).hasSize(2);
    eventually(
        () ->
            assertThat(registry.reports)
                .map(it -> it.path("instanceId").asText() + " " + it.path("finding").asText())
                .contains("orders-" + other.port() + " port-closed"));
  }

  /** Each answer has a cookie that Spring cannot parse. Its own retries fail on a status of 599. */
  @ParameterizedTest
  @CsvSource({"false, 599", "true, 503"})
  void passesOnEveryAnswerOnce(boolean retries, int status) {
    settings.put("spring.cloud.loadbalancer.retry.enabled", retries);
    registry.list("orders", other.port(), "near");
    startListed();
    assertThat(IntStream.of(200, 404, status).map(this::call)).containsExactly(200, 404, status);
    assertThat(other.requests).hasSize(3);
  }

  @Test
  void leavesCallsAloneThatGoThroughFilterWhichTheAppMadeItself() {
    registry.list("orders", other.port(), "near");
    startListed();
    LoadBalancerClientFactory balancers = app.getBean(LoadBalancerClientFactory.class);
    assertThat(
            callThrough(new ReactorLoadBalancerExchangeFilterFunction(balancers, List.of()), 599))
        .isEqualTo(599);
    assertThat(app.getBeansOfType(ReactorLoadBalancerExchangeFilterFunction.class)).hasSize(1);
  }
}
