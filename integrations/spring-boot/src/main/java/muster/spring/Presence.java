package muster.spring;

import java.util.function.LongSupplier;

/** When callers could first find this process in the registry, and when that ended. */
final class Presence {
  private final LongSupplier nowMs;
  private Long listedAt;
  private Long leftAt;

  Presence(LongSupplier nowMs) {
    this.nowMs = nowMs;
  }

  synchronized void noteListed() {
    listedAt = listedAt == null ? nowMs.getAsLong() : listedAt;
    leftAt = null;
  }

  synchronized void noteLeft() {
    leftAt = leftAt == null ? nowMs.getAsLong() : leftAt;
  }

  synchronized boolean wasListed() {
    return listedAt != null;
  }

  synchronized long msSinceListed() {
    return nowMs.getAsLong() - listedAt;
  }

  synchronized long msSinceLeft() {
    return leftAt == null ? 0 : nowMs.getAsLong() - leftAt;
  }
}
