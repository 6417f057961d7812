package muster.spring;

import com.netflix.appinfo.InstanceInfo;
import com.netflix.appinfo.InstanceInfo.InstanceStatus;
import com.netflix.discovery.shared.transport.EurekaHttpClient;
import com.netflix.discovery.shared.transport.EurekaHttpResponse;
import java.time.Duration;
import java.util.function.LongSupplier;

/**
 * Asks callers to raise this instance's share of calls gradually. The records that a refresh builds
 * get the same label as the first. A slow start begins again only if the instance has reported
 * another status than {@code UP} before its end.
 */
final class SlowStart {
  /** The value is the time of the first {@code UP}, a plus sign and the duration, both in ms. */
  static final String LABEL = "muster.slow-start";

  private final MusterProperties properties;
  private final LongSupplier nowMs;
  private final LongSupplier wallMs;
  private String label;
  private long endsAt = Long.MIN_VALUE;
  private boolean hasBegun;

  /** {@code nowMs} is a monotonic clock, and {@code wallMs} gives epoch milliseconds. */
  SlowStart(MusterProperties properties, LongSupplier nowMs, LongSupplier wallMs) {
    this.properties = properties;
    this.nowMs = nowMs;
    this.wallMs = wallMs;
  }

  /** Registers the record with its label. The slow start begins when a node accepts it as UP. */
  EurekaHttpResponse<Void> register(EurekaHttpClient client, InstanceInfo info) {
    boolean isUp = info.getStatus() == InstanceStatus.UP;
    mark(info, isUp);
    EurekaHttpResponse<Void> response = client.register(info);
    if (isUp && Registration.isSuccess(response)) {
      noteBegun();
    }
    return response;
  }

  /** Begins at once, for a record whose registrations the starter cannot see. */
  void begin(InstanceInfo info) {
    mark(info, true);
    noteBegun();
  }

  private synchronized void mark(InstanceInfo info, boolean isUp) {
    Duration duration = properties.getSlowStart();
    if (isUp && !hasBegun && duration.toMillis() > 0) {
      label = wallMs.getAsLong() + "+" + duration.toMillis();
      endsAt = nowMs.getAsLong() + duration.toMillis();
    }
    if (!isUp && nowMs.getAsLong() < endsAt) {
      hasBegun = false;
    }
    if (label != null) {
      info.getMetadata().put(LABEL, label);
    }
  }

  private synchronized void noteBegun() {
    hasBegun = true;
  }
}
