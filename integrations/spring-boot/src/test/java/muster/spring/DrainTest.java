package muster.spring;

import static org.assertj.core.api.Assertions.assertThat;

import java.time.Duration;
import java.util.HashMap;
import java.util.Map;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.springframework.context.ApplicationContext;
import org.springframework.context.event.ContextClosedEvent;
import org.springframework.context.support.GenericApplicationContext;
import org.springframework.core.env.MapPropertySource;

class DrainTest {
  private final FakeScheduler clock = new FakeScheduler();
  private final GenericApplicationContext context = new GenericApplicationContext();
  private final MusterProperties properties = new MusterProperties();

  private long drainMs(Drain.Departure departure, ApplicationContext closed) {
    long beganAt = clock.nowMs();
    new Drain(context, clock, properties, departure)
        .onApplicationEvent(new ContextClosedEvent(closed));
    return clock.nowMs() - beganAt;
  }

  private void place(boolean isInPod, boolean listens) {
    Map<String, Object> values = new HashMap<>();
    values.put("KUBERNETES_SERVICE_HOST", isInPod ? "192.0.2.1" : "");
    if (listens) {
      values.put("local.server.port", 8080);
    }
    context.getEnvironment().getPropertySources().addFirst(new MapPropertySource("test", values));
  }

  /** The withdrawal takes 100 ms in each row, and counts towards the least period. */
  @ParameterizedTest
  @CsvSource({
    "false, true,      ,   500,   600",
    "true,  true,      ,   500,  5000",
    "true,  true,      , 20000, 20100",
    "true,  false,     ,   500,   600",
    "true,  true,     0,   500,   600",
    "false, true,  8000,   500,  8000",
    "false, false, 8000,     0,  8000"
  })
  void servesUntilCallersAndProxiesHaveNoticed(
      boolean isInPod, boolean listens, Long minMs, long callersNeedMs, long expectedMs) {
    place(isInPod, listens);
    properties.setMinDrainPeriod(minMs == null ? null : Duration.ofMillis(minMs));
    Drain.Departure departure =
        periodMs -> {
          clock.advance(100);
          return callersNeedMs;
        };
    assertThat(drainMs(departure, context)).isEqualTo(expectedMs);
  }

  @Test
  void drainsAppWithoutEurekaOnlyWhenToldTo() {
    place(true, true);
    assertThat(drainMs(null, context)).isZero();
    properties.setMinDrainPeriod(Duration.ofSeconds(3));
    assertThat(drainMs(null, context)).isEqualTo(3000);
  }

  @Test
  void ignoresTheClosingOfChildContext() {
    assertThat(drainMs(periodMs -> periodMs, new GenericApplicationContext())).isZero();
  }
}
