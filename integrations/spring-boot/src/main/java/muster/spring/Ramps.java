package muster.spring;

import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.LongSupplier;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.springframework.cloud.client.ServiceInstance;

/** Weighs the instances of one service that have asked for a slow start. */
final class Ramps {
  private static final double FIRST_WEIGHT = 0.1;
  private static final int MAX_LABELS = 10_000;
  private static final Pattern UP_AT_AND_DURATION = Pattern.compile("(\\d{1,15})\\+(\\d{1,15})");

  private final LongSupplier nowMs;
  private final LongSupplier wallMs;
  private final Map<String, Ramp> byLabel = new ConcurrentHashMap<>();

  /** {@code nowMs} is a monotonic clock, and {@code wallMs} gives epoch milliseconds. */
  Ramps(LongSupplier nowMs, LongSupplier wallMs) {
    this.nowMs = nowMs;
    this.wallMs = wallMs;
  }

  /** Returns a weight that rises from 0.1 to 1 during a slow start, and is 1 at all other times. */
  double weightOf(ServiceInstance instance) {
    String label = Share.label(instance, SlowStart.LABEL);
    if (label == null) {
      return 1;
    }
    Ramp ramp = byLabel.get(label);
    if (ramp == null) {
      if (byLabel.size() >= MAX_LABELS) {
        byLabel.clear();
      }
      ramp = byLabel.computeIfAbsent(label, Ramp::new);
    }
    return ramp.weight();
  }

  private final class Ramp {
    private final long firstSeenAt = nowMs.getAsLong();
    private final long upAt;
    private final long durationMs;
    private volatile boolean isOver;

    /** A label that cannot be read counts as a slow start that is over. */
    Ramp(String label) {
      Matcher parts = UP_AT_AND_DURATION.matcher(label);
      boolean isValid = parts.matches();
      upAt = isValid ? Long.parseLong(parts.group(1)) : 0;
      durationMs = isValid ? Long.parseLong(parts.group(2)) : 0;
    }

    double weight() {
      if (isOver) {
        return 1;
      }
      // The time since the label was first seen counts too, so that an instance whose clock is
      // ahead of this one's is not held down for longer than it asked.
      long elapsedMs = Math.max(wallMs.getAsLong() - upAt, nowMs.getAsLong() - firstSeenAt);
      if (elapsedMs >= durationMs) {
        isOver = true;
        return 1;
      }
      return FIRST_WEIGHT + (1 - FIRST_WEIGHT) * elapsedMs / durationMs;
    }
  }
}
