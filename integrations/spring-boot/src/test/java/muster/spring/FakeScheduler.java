package muster.spring;

import java.util.ArrayList;
import java.util.List;
import java.util.TreeMap;
import java.util.concurrent.Future;
import java.util.concurrent.FutureTask;

/** Runs tasks on the test's own thread, when the test advances the clock to them. */
final class FakeScheduler implements Scheduler {
  private final TreeMap<Long, List<Runnable>> tasks = new TreeMap<>();
  private long now = 1_000_000;

  void advance(long ms) {
    long end = now + ms;
    while (!tasks.isEmpty() && tasks.firstKey() <= end) {
      now = tasks.firstKey();
      tasks.remove(now).forEach(Runnable::run);
    }
    now = end;
  }

  boolean isIdle() {
    return tasks.isEmpty();
  }

  @Override
  public long nowMs() {
    return now;
  }

  @Override
  public Future<?> run(Runnable task) {
    FutureTask<?> future = new FutureTask<>(task, null);
    schedule(0, future);
    return future;
  }

  @Override
  public void schedule(long delayMs, Runnable task) {
    tasks.computeIfAbsent(now + delayMs, at -> new ArrayList<>()).add(task);
  }

  @Override
  public void sleep(long ms) {
    advance(ms);
  }
}
