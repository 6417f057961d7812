package muster.spring;

import java.util.concurrent.TimeUnit;
import java.util.concurrent.locks.LockSupport;

/** Waits for what other threads do. */
final class Waiting {
  private Waiting() {}

  /** Repeats a check until it passes, and gives its last failure after 20 s. */
  static void eventually(Runnable check) {
    long deadline = System.nanoTime() + TimeUnit.SECONDS.toNanos(20);
    while (true) {
      try {
        check.run();
        return;
      } catch (AssertionError failure) {
        if (System.nanoTime() > deadline) {
          throw failure;
        }
        LockSupport.parkNanos(10_000_000);
      }
    }
  }
}
