package muster.spring;

import static muster.spring.Waiting.eventually;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.netflix.appinfo.ApplicationInfoManager;
import com.netflix.discovery.EurekaClientConfig;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;
import org.springframework.boot.test.system.CapturedOutput;
import org.springframework.cloud.netflix.eureka.CloudEurekaClient;
import org.springframework.cloud.netflix.eureka.http.RestTemplateDiscoveryClientOptionalArgs;
import org.springframework.context.ApplicationContext;
import org.springframework.context.annotation.Bean;
import org.springframework.http.client.HttpComponentsClientHttpRequestFactory;

class WithdrawalTest extends AppTest {
  private long closeMs() {
    long beganAt = System.nanoTime();
    app.close();
    return TimeUnit.NANOSECONDS.toMillis(System.nanoTime() - beganAt);
  }

  @ParameterizedTest
  @ValueSource(strings = {"pollers", "no stream", "no push"})
  void drainsForTheWholePeriodAndNeverRegistersAgain(String situation, CapturedOutput log) {
    registry.somePoll = situation.equals("pollers");
    registry.offersStream = !situation.equals("no stream");
    settings.put("muster.client.push", !situation.equals("no push"));
    settings.put("muster.client.drain-period", "1500");
    settings.put("eureka.instance.lease-renewal-interval-in-seconds", "1");
    start();
    eventually(() -> assertThat(app.getBean(Presence.class).wasListed()).isTrue());
    assertThat(closeMs()).isGreaterThan(1400);
    assertThat(log).contains("serving for 1500 ms more");
    assertThat(registry.writes).endsWith("shop-1 cancelled").containsOnlyOnce("shop-1 cancelled");
  }

  /** Makes the app send a registration that the registry holds until the result is completed. */
  private CompletableFuture<Void> holdRegistration() {
    registry.takesRegistrations = new CompletableFuture<>();
    registry.requests.clear();
    registry.forget();
    eventually(() -> assertThat(registry.requests).contains("POST /eureka/apps/SHOP"));
    return registry.takesRegistrations;
  }

  @Test
  void withdrawsAgainWhenSlowRegistrationArrivesAfterTheWithdrawal() throws InterruptedException {
    registry.somePoll = true;
    settings.put("muster.client.drain-period", "50s");
    startListed();
    CompletableFuture<Void> held = holdRegistration();
    Thread closing = new Thread(app::close);
    closing.start();
    try {
      eventually(() -> assertThat(registry.writes).contains("shop-1 cancelled"));
      held.complete(null);
      eventually(
          () -> assertThat(registry.writes).contains("shop-1 UP").endsWith("shop-1 cancelled"));
    } finally {
      closing.interrupt();
      closing.join();
    }
  }

  @Test
  void cancelsOnceMoreAtTheEndIfRegistrationIsStillUnanswered() {
    startListed();
    holdRegistration();
    app.close();
    assertThat(registry.writes).startsWith("shop-1 cancelled", "shop-1 cancelled");
  }

  static class OwnTransport {
    @Bean
    CloudEurekaClient eurekaClient(
        ApplicationInfoManager manager, EurekaClientConfig config, ApplicationContext context) {
      RestTemplateDiscoveryClientOptionalArgs transport =
          new RestTemplateDiscoveryClientOptionalArgs(
              (tls, verifier) -> new HttpComponentsClientHttpRequestFactory());
      return new CloudEurekaClient(manager, config, transport, context);
    }
  }

  @Test
  void drainsAnAppWhoseTransportItCannotWrap(CapturedOutput log) {
    settings.put("muster.client.drain-period", "3s");
    start(OwnTransport.class);
    eventually(() -> assertThat(registry.writes).contains("shop-1 UP"));
    assertThat(closeMs()).isGreaterThan(2900);
    assertThat(registry.writes).endsWith("shop-1 cancelled");
    assertThat(warnings(log)).singleElement().asString().contains("transport that is not a bean");
  }

  @Test
  void listsTheInstanceAsDownIfItIsNotToBeRemoved() {
    settings.put("eureka.client.should-unregister-on-shutdown", "false");
    startListed();
    app.close();
    assertThat(registry.writes).endsWith("shop-1 DOWN").doesNotContain("shop-1 cancelled");
  }

  @Test
  void doesNotDrainAnAppThatWasNeverListed(CapturedOutput log) {
    settings.put("muster.client.drain-period", "30s");
    registry.close();
    start();
    app.close();
    assertThat(log).doesNotContain("Stopping: serving");
  }

  @Test
  void drainsAndWarnsWhenTheRegistryHasGone(CapturedOutput log) {
    settings.put("muster.client.drain-period", "700ms");
    startListed();
    registry.close();
    app.close();
    assertThat(log).contains("Could not withdraw", "serving for 700 ms more");
  }

  @Test
  void readsTheLeastPeriodAsOfTheLatestRefresh() {
    startListed();
    settings.put("muster.client.minDrainPeriod", "1s");
    refresh();
    assertThat(closeMs()).isGreaterThan(990);
  }

  @ParameterizedTest
  @ValueSource(strings = {"soon", "-1s"})
  void stopsTheStartForPeriodThatMakesNoSense(String period) {
    settings.put("muster.client.drain-period", period);
    assertThatThrownBy(this::start).hasStackTraceContaining("muster.client.drain-period");
  }
}
