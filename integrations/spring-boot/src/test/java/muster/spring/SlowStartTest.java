package muster.spring;

import static muster.spring.Waiting.eventually;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.netflix.appinfo.ApplicationInfoManager;
import com.netflix.appinfo.InstanceInfo.InstanceStatus;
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
