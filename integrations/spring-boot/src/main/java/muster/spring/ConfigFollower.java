package muster.spring;

import java.util.List;
import java.util.concurrent.ThreadLocalRandom;
import java.util.function.BooleanSupplier;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.apache.commons.logging.Log;
import org.apache.commons.logging.LogFactory;

/**
 * Keeps the app up to date with one query, until its thread is interrupted. Each round reads the
 * answer, refreshes the app if that differs from what it has, and then waits on the stream of the
 * same server for another digest. A stream begins with the current digest, so no edit is missed.
 */
final class ConfigFollower implements Runnable {
  private static final Log LOG = LogFactory.getLog(ConfigFollower.class);
  private static final Pattern DIGEST = Pattern.compile("\"digest\"\\s*:\\s*\"([^\"]*)\"");
  private static final long FIRST_WAIT_MS = 250;
  private static final long MAX_OUTAGE_WAIT_MS = 5000;
  private static final long MAX_DECLINED_WAIT_MS = 60_000;
  private static final long FIRST_RETRY_MS = 1000;
  private static final long MAX_RETRY_MS = 60_000;

  /** Each request makes Spring's server fetch from Git, but Muster may one day take its place. */
  private static final long OTHER_SERVER_WAIT_MS = 600_000;

  /** How long the first digest may take. */
  private static final long PATIENCE_MS = 10_000;

  /** Three of the server's intervals between pings. */
  private static final long SILENCE_MS = 45_000;

  /** After a stream that lasted this long, the waits begin again with the shortest. */
  private static final long STABLE_MS = 1000;

  /** Gives the query as it is now. */
  interface CurrentQuery {
    ConfigQuery get() throws NoStream;
  }

  private final Scheduler scheduler;
  private final CurrentQuery currentQuery;
  private final ConfigRefresher refresher;
  private final BooleanSupplier isOn;
  private final ConfigStreams streams;
  private final ConfigWarnings warnings = new ConfigWarnings();
  private Nodes.Route route = Nodes.Route.OWN;
  private long waitMs = FIRST_WAIT_MS;
  private boolean wasAnnounced;

  /** The last answer that the app has caught up with, or null. */
  private ConfigAnswer applied;

  /** The digest whose refresh has failed, or null. */
  private String failedDigest;

  private long retryMs;
  private long retryAt;

  ConfigFollower(
      Scheduler scheduler,
      CurrentQuery currentQuery,
      ConfigRefresher refresher,
      BooleanSupplier isOn) {
    this.scheduler = scheduler;
    this.currentQuery = currentQuery;
    this.refresher = refresher;
    this.isOn = isOn;
    streams = new ConfigStreams(scheduler);
  }

  @Override
  public void run() {
    try {
      // An HTTP client may swallow the interrupt, so the refresher is asked as well.
      while (!refresher.isClosed()) {
        scheduler.sleep(spread(playRound()));
      }
    } catch (InterruptedException stopped) {
      Thread.currentThread().interrupt();
    }
  }

  /** Gives the time to wait before the next round. */
  private long playRound() throws InterruptedException {
    boolean announcedIsEnough = wasAnnounced;
    wasAnnounced = false;
    try {
      if (!isOn.getAsBoolean()) {
        return MAX_OUTAGE_WAIT_MS;
      }
      ConfigQuery query = currentQuery.get();
      ConfigAnswer answer = query.read(announcedIsEnough);
      if (answer.digest == null) {
        warnings.notFollowing(
            new NoStream(
                answer.url() + " announces no changes. Only Muster's Config Server does", true));
        return OTHER_SERVER_WAIT_MS;
      }
      catchUp(answer);
      return follow(query, answer) ? 0 : longerWait(MAX_OUTAGE_WAIT_MS);
    } catch (NoStream | RuntimeException error) {
      NoStream reason = NoStream.of(error);
      if (!refresher.isClosed()) {
        warnings.notFollowing(reason);
      }
      return longerWait(reason.isDeclined ? MAX_DECLINED_WAIT_MS : MAX_OUTAGE_WAIT_MS);
    }
  }

  private void catchUp(ConfigAnswer answer) throws InterruptedException {
    boolean isRetry = answer.digest.equals(failedDigest);
    if (isRetry && scheduler.nowMs() < retryAt) {
      return;
    }
    try {
      refresher.catchUp(answer, applied);
      applied = answer;
      failedDigest = null;
    } catch (ConfigRefresher.Failure failure) {
      failedDigest = answer.digest;
      retryMs = isRetry ? Math.min(2 * retryMs, MAX_RETRY_MS) : FIRST_RETRY_MS;
      retryAt = scheduler.nowMs() + spread(retryMs);
      if (isRetry || !failure.mayBeOvertaken) {
        warnings.refreshFailed(answer, failure);
      }
    }
  }

  /** Tells whether the next round is to begin at once. */
  private boolean follow(ConfigQuery query, ConfigAnswer answer)
      throws NoStream, InterruptedException {
    NoStream reason = null;
    for (Nodes.Route tried : List.of(route, route.other())) {
      try (EventStream stream = streams.open(query, answer, tried)) {
        EventStream.Event first = stream.poll(PATIENCE_MS);
        if (first == null) {
          throw NoStream.silence();
        }
        route = tried;
        warnings.following(answer);
        // If they differ at once, two nodes behind one URL may disagree for a while.
        return !announcesChange(first, answer) && awaitChange(stream, answer);
      } catch (NoStream failed) {
        reason = failed;
      }
    }
    throw new NoStream(answer.url() + " " + reason.getMessage(), reason.isDeclined);
  }

  /** Waits until there is a reason to read again. Gives false if the stream has ended instead. */
  private boolean awaitChange(EventStream stream, ConfigAnswer answer) throws InterruptedException {
    long openedAt = scheduler.nowMs();
    try {
      while (true) {
        long untilRetryMs = failedDigest == null ? Long.MAX_VALUE : retryAt - scheduler.nowMs();
        EventStream.Event event = stream.poll(Math.min(untilRetryMs, SILENCE_MS));
        if (event == null) {
          return untilRetryMs <= SILENCE_MS;
        }
        if (announcesChange(event, answer)) {
          wasAnnounced = true;
          waitMs = FIRST_WAIT_MS;
          return true;
        }
        if (!currentQuery.get().leadsTo(answer)) {
          return false;
        }
      }
    } catch (NoStream ended) {
      return false;
    } finally {
      waitMs = scheduler.nowMs() - openedAt >= STABLE_MS ? FIRST_WAIT_MS : waitMs;
    }
  }

  private static boolean announcesChange(EventStream.Event event, ConfigAnswer answer) {
    Matcher digest = DIGEST.matcher(event.data);
    return event.type.equals("config") && digest.find() && !digest.group(1).equals(answer.digest);
  }

  private long longerWait(long maxMs) {
    waitMs = Math.min(2 * waitMs, maxMs);
    return waitMs;
  }

  private static long spread(long ms) {
    return ThreadLocalRandom.current().nextLong(ms / 2, ms + 1);
  }
}
