package muster.spring;

import java.util.concurrent.ThreadLocalRandom;
import org.apache.commons.logging.Log;
import org.apache.commons.logging.LogFactory;

/**
 * Spaces out the attempts at an edit whose refresh fails, and warns of it once, however many of the
 * app's queries it has changed. An edit is known by the digests of all of them.
 */
final class ConfigRetries {
  private static final Log LOG = LogFactory.getLog(ConfigRetries.class);
  private static final long FIRST_RETRY_MS = 1000;
  private static final long MAX_RETRY_MS = 60_000;

  private final Scheduler scheduler;
  private Object failedEdit;
  private boolean hasWarned;
  private long retryMs;
  private volatile long retryAt;

  ConfigRetries(Scheduler scheduler) {
    this.scheduler = scheduler;
  }

  long untilRetryMs() {
    return retryAt - scheduler.nowMs();
  }

  boolean mustWait(Object edit) {
    return edit.equals(failedEdit) && untilRetryMs() > 0;
  }

  void succeeded() {
    failedEdit = null;
  }

  void failed(Object edit, ConfigAnswer answer, ConfigRefresher.Failure failure) {
    boolean isRetry = edit.equals(failedEdit);
    failedEdit = edit;
    hasWarned &= isRetry;
    retryMs = isRetry ? Math.min(2 * retryMs, MAX_RETRY_MS) : FIRST_RETRY_MS;
    retryAt = scheduler.nowMs() + ThreadLocalRandom.current().nextLong(retryMs / 2, retryMs + 1);
    if (!hasWarned && (isRetry || !failure.mayBeOvertaken)) {
      hasWarned = true;
      LOG.warn(
          "A refresh from "
              + answer.url()
              + " failed and will be tried again. The app keeps its old values: "
              + failure.getMessage()
              + ".");
    }
  }
}
