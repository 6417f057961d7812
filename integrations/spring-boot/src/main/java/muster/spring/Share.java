package muster.spring;

import java.util.Map;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.springframework.cloud.client.ServiceInstance;

/** An instance's place in its service's split, which the registry writes into its metadata. */
final class Share {
  /** The metadata key for a group and its percentage, such as {@code version=2:10}. */
  static final String LABEL = "muster.split";

  /** The metadata key that marks an instance which is out of service only because of a split. */
  static final String HOLD_LABEL = "muster.split-hold";

  private static final Pattern GROUP_AND_PERCENT =
      Pattern.compile("(.+):(\\d{1,3}(?:\\.\\d{1,2})?)", Pattern.DOTALL);

  final String group;
  final double percent;

  private Share(String group, double percent) {
    this.group = group;
    this.percent = percent;
  }

  /** Returns null for an instance that is in no group, or whose label cannot be read. */
  static Share of(ServiceInstance instance) {
    String label = label(instance, LABEL);
    Matcher parts = label == null ? null : GROUP_AND_PERCENT.matcher(label);
    return parts != null && parts.matches()
        ? new Share(parts.group(1), Double.parseDouble(parts.group(2)))
        : null;
  }

  /**
   * Tells whether a split keeps all calls away from the instance. Eureka's client lists such an
   * instance only if {@code filter-only-up-instances} is false.
   */
  static boolean isHeld(ServiceInstance instance) {
    String label = label(instance, LABEL);
    return label(instance, HOLD_LABEL) != null || (label != null && label.endsWith(":0"));
  }

  /** An instance from an app's own source may have no metadata at all. */
  static String label(ServiceInstance instance, String key) {
    Map<String, String> metadata = instance.getMetadata();
    return metadata == null ? null : metadata.get(key);
  }
}
