package muster.spring;

import static muster.spring.Waiting.eventually;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;
import org.springframework.boot.test.system.CapturedOutput;
import org.springframework.cloud.netflix.eureka.http.EurekaClientHttpRequestFactorySupplier;
import org.springframework.context.annotation.Bean;
import org.springframework.http.client.HttpComponentsClientHttpRequestFactory;
import org.springframework.http.client.InterceptingClientHttpRequestFactory;
import org.springframework.web.reactive.function.client.WebClient;

class StreamTest extends AppTest {
  static class TokenInRequestFactory {
    @Bean
    EurekaClientHttpRequestFactorySupplier requestFactory() {
      return (tls, verifier) ->
          new InterceptingClientHttpRequestFactory(
              new HttpComponentsClientHttpRequestFactory(),
              List.of(
                  (request, body, next) -> {
                    request.getHeaders().setBearerAuth("s3cret");
                    return next.execute(request, body);
                  }));
    }
  }

  static class TokenInWebClient {
    @Bean
    WebClient.Builder webClient() {
      return WebClient.builder().defaultHeader("Authorization", "Bearer s3cret");
    }
  }

  @ParameterizedTest
  @ValueSource(classes = {TokenInRequestFactory.class, TokenInWebClient.class})
  void usesTheTokenOfTheAppForEveryRequest(Class<?> token, CapturedOutput log) {
    registry.authorization = "Bearer s3cret";
    settings.put("eureka.client.webclient.enabled", token == TokenInWebClient.class);
    settings.put("muster.client.drain-period", "30s");
    startListed(token);
    registry.list("orders", 1, "a");
    eventually(() -> assertThat(services()).containsExactly("orders"));
    registry.forget();
    eventually(() -> assertThat(registry.writes).containsOnly("shop-1 UP"));

    app.close();
    eventually(() -> assertThat(registry.streams).isEmpty());
    assertThat(log).contains("serving for 500 ms more").doesNotContain("s3cret");
    assertThat(registry.requests).noneMatch(request -> request.startsWith("GET /eureka/apps"));
    assertThat(warnings(log)).isEmpty();
  }

  @ParameterizedTest
  @CsvSource({
    "credentials, answered 401",
    "java, answered 404 with no stream",
    "outage, ConnectException",
    "eureka.client.registry-refresh-single-vip-address, single-vip-address is set",
    "eureka.client.fetch-remote-regions-registry, remote-regions-registry is set"
  })
  void warnsOnceOfWhyThereIsNoStream(String cause, String reason, CapturedOutput log) {
    registry.authorization = cause.equals("credentials") ? "Bearer s3cret" : null;
    registry.offersStream = !cause.equals("java");
    settings.put(cause, "us-east-1");
    if (cause.equals("outage")) {
      registry.close();
    }
    start();
    eventually(() -> assertThat(warnings(log)).singleElement().asString().contains(reason));
  }

  @Test
  void usesTheTokenForHeartbeatsWhenOnlyWritesNeedIt() {
    registry.authorization = "Bearer s3cret";
    registry.allowsAnyRead = true;
    startListed(TokenInRequestFactory.class);
    registry.forget();
    eventually(() -> assertThat(registry.writes).containsOnly("shop-1 UP"));
  }

  /** Five such requests fill the pool of Apache's client, which cannot end them. */
  @Test
  void getsStreamAgainAfterRequestsThatAreNeverAnswered() throws IOException {
    registry.authorization = "Bearer s3cret";
    startListed(TokenInRequestFactory.class);
    registry.streamsToIgnore.set(5);
    registry.endStreams();
    for (int left : List.of(3, 1, 0)) {
      eventually(() -> assertThat(registry.streamsToIgnore).hasValueLessThanOrEqualTo(left));
    }
    expectStream(registry, "shop-1");
  }

  @Test
  void goesToAnotherNodeWhenItsOwnStops() {
    settings.put(URLS, registry.url() + "," + other.url());
    start();
    expectStream(registry, "shop-1");
    registry.close();
    expectStream(other, "shop-1");
  }

  @Test
  void ignoresTheEventForChangedConfiguration(CapturedOutput log) {
    startListed();
    registry.requests.clear();
    registry.push("config", "{}");
    registry.list("orders", 1, "a");
    eventually(() -> assertThat(services()).containsExactly("orders"));
    assertThat(registry.requests).noneMatch(request -> request.contains("/watch"));
    assertThat(warnings(log)).isEmpty();
  }

  @Test
  void namesNoInstanceThatSpringDoesNotRegister() {
    settings.put("eureka.client.register-with-eureka", "false");
    start();
    registry.list("orders", 1, "a");
    eventually(() -> assertThat(services()).containsExactly("orders"));
    app.close();
    assertThat(registry.requests).containsOnly("GET /eureka/muster/watch");
  }
}
