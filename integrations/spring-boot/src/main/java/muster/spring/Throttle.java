package muster.spring;

/**
 * Runs a task when asked, but never twice at once and not too soon after its previous start.
 * Requests that arrive while it waits are served by one run.
 */
final class Throttle {
  private static final long NONE = Long.MAX_VALUE;

  private final Scheduler scheduler;
  private final Runnable task;
  private long startedAt = Long.MIN_VALUE;
  private long wantedSpacingMs = NONE;
  private long plannedAt = NONE;
  private boolean running;

  Throttle(Scheduler scheduler, Runnable task) {
    this.scheduler = scheduler;
    this.task = task;
  }

  /** The task runs as soon as {@code spacingMs} have passed since it last started. */
  synchronized void request(long spacingMs) {
    wantedSpacingMs = Math.min(wantedSpacingMs, spacingMs);
    plan();
  }

  private void plan() {
    if (running || wantedSpacingMs == NONE) {
      return;
    }
    long now = scheduler.nowMs();
    long dueAt = Math.max(now, startedAt + wantedSpacingMs);
    if (dueAt < plannedAt) {
      plannedAt = dueAt;
      scheduler.schedule(dueAt - now, () -> run(dueAt));
    }
  }

  private void run(long dueAt) {
    synchronized (this) {
      if (plannedAt != dueAt) {
        return;
      }
      plannedAt = NONE;
      wantedSpacingMs = NONE;
      startedAt = scheduler.nowMs();
      running = true;
    }
    try {
      task.run();
    } finally {
      synchronized (this) {
        running = false;
        plan();
      }
    }
  }
}
