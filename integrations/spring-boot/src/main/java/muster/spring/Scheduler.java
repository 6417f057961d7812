package muster.spring;

import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Future;
import java.util.function.Supplier;

/** The starter's clock and threads. Tests replace it with one that they advance themselves. */
interface Scheduler {
  /** Milliseconds on a monotonic clock. */
  long nowMs();

  /** Runs a task on a thread of its own, so it may block. Cancelling it interrupts that thread. */
  Future<?> run(Runnable task);

  /** Does the same after a delay. */
  void schedule(long delayMs, Runnable task);

  /** Blocks the calling thread. */
  void sleep(long ms) throws InterruptedException;

  /** Runs a task on a thread of its own, and gives its result or its exception. */
  default <T> CompletableFuture<T> supply(Supplier<T> task) {
    return CompletableFuture.supplyAsync(task, this::run);
  }
}
