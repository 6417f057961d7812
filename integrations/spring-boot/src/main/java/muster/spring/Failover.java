package muster.spring;

import java.io.IOException;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeoutException;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Function;

/** Asks one node after another, without waiting for long on one that is silent. */
final class Failover<T> {
  private static final long SILENCE_MS = 300;

  private final CompletableFuture<T> result = new CompletableFuture<>();
  private final Scheduler scheduler;
  private final List<NodeUrl> nodes;
  private final Function<NodeUrl, CompletableFuture<T>> ask;
  private final AtomicInteger asked = new AtomicInteger();
  private final AtomicInteger failed = new AtomicInteger();

  private Failover(
      Scheduler scheduler, List<NodeUrl> nodes, Function<NodeUrl, CompletableFuture<T>> ask) {
    this.scheduler = scheduler;
    this.nodes = nodes;
    this.ask = ask;
  }

  /**
   * Gives the first success, and fails when all nodes have failed or the time is up. The next node
   * is asked as well when the one before it fails or is silent for 300 ms.
   */
  static <T> CompletableFuture<T> first(
      Scheduler scheduler,
      List<NodeUrl> nodes,
      long timeoutMs,
      Function<NodeUrl, CompletableFuture<T>> ask) {
    if (nodes.isEmpty()) {
      return CompletableFuture.failedFuture(new IOException("No node is known"));
    }
    Failover<T> failover = new Failover<>(scheduler, nodes, ask);
    scheduler.schedule(
        timeoutMs, () -> failover.result.completeExceptionally(new TimeoutException()));
    failover.askNode(0);
    return failover.result;
  }

  private void askNode(int index) {
    if (index == nodes.size() || result.isDone() || !asked.compareAndSet(index, index + 1)) {
      return;
    }
    scheduler.schedule(SILENCE_MS, () -> askNode(index + 1));
    ask.apply(nodes.get(index))
        .whenComplete(
            (answer, error) -> {
              if (error == null) {
                result.complete(answer);
              } else if (failed.incrementAndGet() == nodes.size()) {
                result.completeExceptionally(error);
              } else {
                askNode(index + 1);
              }
            });
  }
}
