package muster.spring;

import static muster.spring.Waiting.eventually;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.mockito.ArgumentMatchers.any;
import static org.mockito.Mockito.mock;
import static org.mockito.Mockito.when;

import com.netflix.appinfo.ApplicationInfoManager;
import com.netflix.appinfo.InstanceInfo;
import com.netflix.appinfo.InstanceInfo.InstanceStatus;
import com.netflix.discovery.shared.transport.EurekaHttpClient;
import com.netflix.discovery.shared.transport.EurekaHttpResponse;
import java.time.Duration;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.BiFunction;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class SlowStartTest extends AppTest {
  @Test
  void beginsWhenFirstUpAndKeepsItsLabelThroughRefreshAndNewRegistration() {
    settings.put("muster.client.slow-start", "2m");
    settings.put("eureka.instance.initial-status", "STARTING");
    start();
    eventually(() -> assertThat(registry.writes).contains("shop-1 STARTING"));
    final long beforeUp = System.currentTimeMillis();
    app.getBean(ApplicationInfoManager.class).setInstanceStatus(InstanceStatus.UP);
    eventually(() -> assertThat(registry.slowStarts).isNotEmpty());
    // The record is dirty until the client has the registry's answer.
    eventually(
        () -> assertThat(app.getBean(ApplicationInfoManager.class).getInfo().isDirty()).isFalse());
    String label = registry.slowStarts.get(0);
    assertThat(label).endsWith("+120000");
    assertThat(Long.parseLong(label.split("\\+")[0])).isGreaterThanOrEqualTo(beforeUp);

    settings.put("eureka.instance.initial-status", "UP");
    settings.put("muster.client.slow-start", "5m");
    registry.writes.clear();
    refresh();
    eventually(() -> assertThat(registry.writes).contains("shop-1 UP"));
    expectStream(registry, "shop-1");
    registry.forget();
    eventually(() -> assertThat(registry.writes).contains("shop-1 UP"));
    assertThat(registry.slowStarts).containsOnly(label);
  }

  @Test
  void beginsAgainOnlyIfAnotherStatusCameBeforeItsEnd() {
    MusterProperties properties = new MusterProperties();
    properties.setSlowStart(Duration.ofSeconds(60));
    AtomicLong clock = new AtomicLong();
    SlowStart slowStart = new SlowStart(properties, clock::get, clock::get);
    EurekaHttpClient client = mock(EurekaHttpClient.class);
    when(client.register(any())).thenReturn(EurekaHttpResponse.status(204));
    BiFunction<Integer, InstanceStatus, String> labelAt =
        (seconds, status) -> {
          clock.set(seconds * 1000L);
          InstanceInfo info =
              InstanceInfo.Builder.newBuilder().setAppName("shop").setStatus(status).build();
          slowStart.register(client, info);
          return info.getMetadata().get(SlowStart.LABEL);
        };
    assertThat(labelAt.apply(1, InstanceStatus.UP)).isEqualTo("1000+60000");
    labelAt.apply(60, InstanceStatus.DOWN);
    assertThat(labelAt.apply(100, InstanceStatus.UP)).isEqualTo("100000+60000");
    assertThat(labelAt.apply(110, InstanceStatus.UP)).isEqualTo("100000+60000");
    labelAt.apply(160, InstanceStatus.DOWN);
    assertThat(labelAt.apply(170, InstanceStatus.UP)).isEqualTo("100000+60000");
  }

  @Test
  void neverBeginsInProcessThatWasUpWithoutIt() {
    settings.put("muster.client.lane", "");
    startListed();
    settings.put("muster.client.slow-start", "2m");
    registry.writes.clear();
    refresh();
    eventually(() -> assertThat(registry.writes).contains("shop-1 UP"));
    assertThat(registry.slowStarts).containsOnly("");
  }

  @ParameterizedTest
  @CsvSource({"slow-start, -1s, must not be negative", "lane, alice, works only in Nest apps"})
  void stopsTheStartBeforeRegistering(String key, String value, String reason) {
    settings.put("muster.client." + key, value);
    settings.put("spring.main.lazy-initialization", true);
    assertThatThrownBy(this::start).hasStackTraceContaining("muster.client." + key + " " + reason);
    assertThat(registry.writes).isEmpty();
  }
}
