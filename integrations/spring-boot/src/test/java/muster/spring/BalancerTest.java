package muster.spring;

import static muster.spring.Waiting.eventually;
import static org.assertj.core.api.Assertions.assertThat;

import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;
import org.springframework.cloud.client.discovery.DiscoveryClient;
import org.springframework.cloud.client.loadbalancer.LoadBalancerProperties;
import org.springframework.cloud.client.loadbalancer.reactive.LoadBalancedExchangeFilterFunction;
import org.springframework.cloud.loadbalancer.support.LoadBalancerClientFactory;
import org.springframework.context.annotation.Bean;
import org.springframework.web.reactive.function.client.WebClient;
import reactor.core.publisher.Mono;

class BalancerTest extends AppTest {
  private int call(int status) {
    return WebClient.builder()
        .filter(app.getBean(LoadBalancedExchangeFilterFunction.class))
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

  @Test
  void passesOnEveryAnswerOnce() {
    registry.list("orders", other.port(), "near");
    startListed();
    assertThat(IntStream.of(200, 404, 503, 599).map(this::call))
        .containsExactly(200, 404, 503, 599);
    assertThat(other.requests).hasSize(4);
  }

  static class OwnListener {
    @Bean
    CallListener ownListener(CallWatch watch) {
      return new CallListener(watch);
    }
  }

  @Test
  void leavesTheFormOfStatusesToAnAppWithItsOwnListener() {
    registry.list("orders", other.port(), "near");
    startListed(OwnListener.class);
    assertThat(call(200)).isEqualTo(200);
    LoadBalancerProperties used =
        app.getBean(LoadBalancerClientFactory.class).getProperties("orders");
    assertThat(used.isUseRawStatusCodeInResponseData()).isFalse();
  }
}
