package muster.spring;

import java.util.Map;
import java.util.stream.Collectors;
import org.apache.commons.logging.Log;
import org.apache.commons.logging.LogFactory;

/** Says once why there is no stream, and again only if an outage turns into a refusal or back. */
final class NoStreamWarning {
  private static final Log LOG = LogFactory.getLog(NoStreamWarning.class);

  private int failedRounds;
  private boolean hasWarnedOfOutage;
  private boolean hasWarnedOfRefusal;

  static void warn(String reason) {
    LOG.warn(
        "No stream from the registry, so this app polls and its crash would be noticed late: "
            + reason
            + ".");
  }

  /** Every node has been asked in vain. One such round of an outage may be a mere hiccup. */
  void roundFailed(Map<NodeUrl, NoStream> reasons, boolean isDeclined) {
    failedRounds++;
    if (isDeclined ? hasWarnedOfRefusal : hasWarnedOfOutage || failedRounds < 2) {
      return;
    }
    hasWarnedOfRefusal |= isDeclined;
    hasWarnedOfOutage |= !isDeclined;
    warn(
        reasons.isEmpty()
            ? "it has no service URL"
            : reasons.entrySet().stream()
                .map(it -> it.getKey() + " " + it.getValue().getMessage())
                .collect(Collectors.joining("; ")));
  }

  /** A stream is open. Tells whether its lack had been warned of. */
  boolean reset() {
    final boolean hadWarned = hasWarnedOfOutage || hasWarnedOfRefusal;
    failedRounds = 0;
    hasWarnedOfOutage = false;
    hasWarnedOfRefusal = false;
    return hadWarned;
  }
}
