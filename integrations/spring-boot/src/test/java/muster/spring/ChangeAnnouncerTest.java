package muster.spring;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.util.ArrayList;
import java.util.List;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.springframework.cloud.client.discovery.event.HeartbeatEvent;

class ChangeAnnouncerTest {
  private final FakeScheduler clock = new FakeScheduler();
  private final ChangeAnnouncer announcer = new ChangeAnnouncer(clock);
  private final List<Object> values = new ArrayList<>();

  @BeforeEach
  void start() {
    announcer.start(event -> values.add(((HeartbeatEvent) event).getValue()), () -> {});
  }

  private void burst(boolean hasNewService) {
    for (int n = 0; n < 100; n++) {
      announcer.announce(hasNewService);
      clock.advance(20);
    }
  }

  @Test
  void announcesLoneChangeAtOnce() {
    announcer.announce(false);
    clock.advance(0);
    assertThat(values).hasSize(1);
  }

  @Test
  void announcesBurstAtItsStartAndOnceAfterIt() {
    burst(false);
    assertThat(values).hasSize(1);
    clock.advance(60_000);
    assertThat(values).hasSize(2).doesNotHaveDuplicates();
  }

  @Test
  void announcesNewServiceWithinHalfSecondDuringBurst() {
    announcer.announce(false);
    clock.advance(1);
    announcer.announce(false);
    announcer.announce(true);
    clock.advance(499);
    assertThat(values).hasSize(2);
    clock.advance(60_000);
    assertThat(values).hasSize(2);
  }

  @Test
  void announcesBurstOfNewServicesTwicePerSecond() {
    burst(true);
    clock.advance(60_000);
    assertThat(values).hasSize(5);
  }

  @Test
  void goesOnAfterListenerHasThrown() {
    announcer.start(
        event -> {
          throw new IllegalStateException();
        },
        () -> {});
    announcer.announce(true);
    assertThatThrownBy(() -> clock.advance(0)).isInstanceOf(IllegalStateException.class);
    start();
    announcer.announce(true);
    clock.advance(500);
    assertThat(values).hasSize(1);
  }

  @Test
  void announcesNothingWhileTheAppCloses() {
    announcer.stopEvents();
    burst(true);
    assertThat(values).isEmpty();
  }
}
