package muster.spring;

import org.apache.commons.logging.Log;
import org.apache.commons.logging.LogFactory;

/** Logs how the following of one query goes, and says each thing once. */
final class ConfigWarnings {
  private static final Log LOG = LogFactory.getLog(ConfigWarnings.class);

  /** So many failed rounds take a few seconds. A shorter outage is not worth a warning. */
  private static final int OUTAGE_ROUNDS = 3;

  private int failedRounds;
  private boolean hasWarnedOfOutage;
  private boolean hasWarnedOfRefusal;
  private String followedUrl;

  void following(ConfigAnswer answer) {
    if (hasWarnedOfOutage || hasWarnedOfRefusal || !answer.url().equals(followedUrl)) {
      LOG.info("Following the configuration at " + answer.url());
    }
    followedUrl = answer.url();
    failedRounds = 0;
    hasWarnedOfOutage = false;
    hasWarnedOfRefusal = false;
  }

  void notFollowing(NoStream reason) {
    failedRounds++;
    if (reason.isDeclined
        ? hasWarnedOfRefusal
        : hasWarnedOfOutage || failedRounds < OUTAGE_ROUNDS) {
      return;
    }
    hasWarnedOfRefusal |= reason.isDeclined;
    hasWarnedOfOutage |= !reason.isDeclined;
    LOG.warn(
        "This app is not refreshed when its configuration changes, although "
            + ConfigFollowing.KEY
            + " is set: "
            + reason.getMessage()
            + ".");
  }
}
