package muster.spring;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import org.junit.jupiter.api.Test;

class FailoverTest {
  private final FakeScheduler clock = new FakeScheduler();
  private final List<CompletableFuture<String>> asked = new ArrayList<>();
  private final CompletableFuture<String> result =
      Failover.first(
          clock,
          List.of(new NodeUrl("http://a/"), new NodeUrl("http://b/")),
          2000,
          node -> {
            asked.add(new CompletableFuture<>());
            return asked.get(asked.size() - 1);
          });

  @Test
  void asksOnlyOneNodeThatAnswers() {
    asked.get(0).complete("a");
    clock.advance(5000);
    assertThat(asked).hasSize(1);
    assertThat(result).isCompletedWithValue("a");
  }

  @Test
  void asksTheNextAsWellAfterSilence() {
    clock.advance(299);
    assertThat(asked).hasSize(1);
    clock.advance(1);
    asked.get(1).completeExceptionally(new IOException());
    asked.get(0).complete("a");
    assertThat(result).isCompletedWithValue("a");
  }

  @Test
  void failsAtOnceWhenAllHaveFailed() {
    asked.get(0).completeExceptionally(new IOException());
    asked.get(1).completeExceptionally(new IOException());
    assertThat(result).isCompletedExceptionally();
  }

  @Test
  void failsWhenTheTimeIsUp() {
    clock.advance(1999);
    assertThat(result).isNotDone();
    clock.advance(1);
    assertThat(result).isCompletedExceptionally();
  }
}
