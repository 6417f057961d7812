package muster.spring;

import com.netflix.appinfo.InstanceInfo;
import com.netflix.appinfo.InstanceInfo.InstanceStatus;
import com.netflix.discovery.shared.transport.EurekaHttpClient;
import com.netflix.discovery.shared.transport.EurekaHttpResponse;
import java.time.Duration;
import java.util.function.LongSupplier;

/**
 * Asks callers to raise this instance's share of calls gradually. A process starts slowly only
 * once, so the records that a refresh builds get the same label as the first.
 */
final class SlowStart {
  /** The value is the time of the first {@code UP}, a plus sign and the duration, both in ms. */
  static final String LABEL = "muster.slow-start";

  private final MusterProperties properties;
  private final LongSupplier wallMs;
  private String label;
  private boolean hasBegun;

  SlowStart(MusterProperties properties, LongSupplier wallMs) {
    this.properties = properties;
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
    }
    if (label != null) {
      info.getMetadata().put(LABEL, label);
    }
  }

  private synchronized void noteBegun() {
    hasBegun = true;
  }
}
