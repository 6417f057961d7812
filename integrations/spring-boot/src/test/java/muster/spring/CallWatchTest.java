package muster.spring;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.net.ConnectException;
import java.net.UnknownHostException;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Supplier;
import org.apache.http.conn.ConnectTimeoutException;
import org.junit.jupiter.api.Test;
import org.springframework.cloud.client.DefaultServiceInstance;
import org.springframework.cloud.client.ServiceInstance;

class CallWatchTest {
  private static final Throwable REFUSED = new IllegalStateException(new ConnectException());

  private final ServiceInstance first = new DefaultServiceInstance("a", "ORDERS", "a", 80, false);
  private final ServiceInstance other = new DefaultServiceInstance("b", "ORDERS", "b", 80, false);
  private final Target target = new Target(first);
  private final FakeScheduler clock = new FakeScheduler();
  private final List<String> reports = new ArrayList<>();
  private Supplier<TcpProbe.Outcome> probe = () -> TcpProbe.Outcome.REACTED;
  private int cacheClearings;
  private final CallWatch watch =
      new CallWatch(
          clock, it -> probe.get(), (it, finding) -> reports.add(finding), () -> cacheClearings++);

  private boolean isAvoided() {
    return !watch.usable(List.of(first, other)).contains(first);
  }

  @Test
  void leavesHealthyInstanceAloneAndThenForgetsIt() {
    for (int n = 0; n < 100; n++) {
      watch.sent(target);
      clock.advance(700);
      watch.answered(target);
    }
    clock.advance(11_000);
    assertThat(reports).isEmpty();
    assertThat(cacheClearings).isZero();
    assertThat(clock.isIdle()).isTrue();
  }

  @Test
  void reportsNoInstanceThatAnswersOtherCallsMeanwhile() {
    watch.sent(target);
    for (int n = 0; n < 20; n++) {
      clock.advance(500);
      watch.sent(target);
      watch.answered(target);
    }
    assertThat(reports).isEmpty();
  }

  @Test
  void reportsSlowInstanceEachSecondButDoesNotAvoidIt() {
    watch.sent(target);
    clock.advance(800);
    assertThat(reports).hasSize(1);
    clock.advance(5000);
    assertThat(reports).hasSize(6).containsOnlyNulls();
    assertThat(cacheClearings).isZero();
    watch.answered(target);
    clock.advance(5000);
    assertThat(reports).hasSize(6);
  }

  @Test
  void forgetsCallThatWasCancelled() {
    watch.sent(target);
    clock.advance(11_000);
    assertThat(reports).hasSize(10);
    assertThat(clock.isIdle()).isTrue();
  }

  @Test
  void reportsBrokenCallButAvoidsNothing() {
    watch.failed(target, new IOException());
    clock.advance(100);
    assertThat(reports).hasSize(1);
    assertThat(isAvoided()).isFalse();
  }

  @Test
  void avoidsInstanceFromItsRefusalUntilItReacts() {
    probe = () -> TcpProbe.Outcome.REFUSED;
    watch.failed(target, REFUSED);
    assertThat(isAvoided()).isTrue();
    assertThat(cacheClearings).isOne();
    // A server that has closed its port may still finish its calls.
    watch.answered(target);
    clock.advance(30_000);
    assertThat(isAvoided()).isTrue();
    assertThat(reports).endsWith("port-closed");

    probe = () -> TcpProbe.Outcome.REACTED;
    clock.advance(1000);
    assertThat(isAvoided()).isFalse();
    assertThat(cacheClearings).isEqualTo(2);
  }

  @Test
  void triesAvoidedInstanceAgainAfterOneMinute() {
    probe = () -> TcpProbe.Outcome.FAILED;
    watch.failed(target, new UnknownHostException());
    clock.advance(60_000);
    assertThat(isAvoided()).isTrue();
    clock.advance(200);
    assertThat(isAvoided()).isFalse();
  }

  @Test
  void usesAllInstancesWhenAllAreAvoided() {
    watch.failed(target, REFUSED);
    watch.failed(new Target(other), REFUSED);
    assertThat(watch.usable(List.of(first, other))).containsExactly(first, other);
  }

  @Test
  void leavesSilentInstanceToTheRegistrySinceItMayOnlyBeBusy() {
    probe = () -> TcpProbe.Outcome.NO_REACTION;
    watch.sent(target);
    clock.advance(9000);
    assertThat(reports).endsWith("unresponsive");
    assertThat(cacheClearings).isZero();
  }

  @Test
  void avoidsInstanceThatCompletesNoHandshakeUntilItDoes() {
    probe = () -> TcpProbe.Outcome.NO_HANDSHAKE;
    watch.failed(target, new ConnectTimeoutException());
    clock.advance(30_000);
    assertThat(isAvoided()).isTrue();
    probe = () -> TcpProbe.Outcome.NO_REACTION;
    clock.advance(1000);
    assertThat(isAvoided()).isFalse();
  }

  @Test
  void believesAnAnswerOverSilentProbe() {
    probe =
        () -> {
          watch.answered(target);
          watch.sent(target);
          return TcpProbe.Outcome.NO_HANDSHAKE;
        };
    watch.sent(target);
    clock.advance(5000);
    assertThat(reports).hasSize(5).containsOnlyNulls();
  }

  @Test
  void believesNoRefusedProbeWhileCallsConnect() {
    probe = () -> TcpProbe.Outcome.REFUSED;
    watch.sent(target);
    clock.advance(5000);
    assertThat(isAvoided()).isFalse();
    assertThat(reports).containsOnlyNulls();
  }
}
