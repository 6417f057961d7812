package muster.spring;

import java.util.List;
import java.util.concurrent.ThreadLocalRandom;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/**
 * Keeps the app up to date with one query, until its thread is interrupted. Each round reads the
 * answer, refreshes the app if that differs from what it has, and then waits on the stream of the
 * same server for another digest. A stream begins with the current digest, so no edit is missed.
 */
final class ConfigFollower implements Runnable {
  private static final Pattern DIGEST = Pattern.compile("\"digest\"\\s*:\\s*\"([^\"]*)\"");
  private static final long FIRST_WAIT_MS = 250;
  private static final long MAX_OUTAGE_WAIT_MS = 5000;
  private static final long MAX_DECLINED_WAIT_MS = 60_000;

  /** Each request makes Spring's server fetch from Git, but Muster may one day take its place. */
  private static final long OTHER_SERVER_WAIT_MS = 600_000;

  /** Three of the server's intervals between pings. */
  private static final long SILENCE_MS = 45_000;

  /** After a stream that lasted this long, the waits begin again with the shortest. */
  private static final long STABLE_MS = 1000;

  private final ConfigFollowers followers;
  private final String id;
  private final Scheduler scheduler;
  private final ConfigRefresher refresher;
  private final ConfigStreams streams;
  private final ConfigWarnings warnings = new ConfigWarnings();
  private Nodes.Route route = Nodes.Route.OWN;
  private long waitMs = FIRST_WAIT_MS;
  private String lastDigest;
  private boolean hasLeft;

  /** The last answer that the app has caught up with, or null. */
  private ConfigAnswer applied;

  /** The app has not caught up with the latest answer. */
  private boolean isBehind;

  ConfigFollower(ConfigFollowers followers, String id) {
    this.followers = followers;
    this.id = id;
    scheduler = followers.scheduler;
    refresher = followers.refresher;
    streams = new ConfigStreams(scheduler);
  }

  @Override
  public void run() {
    try {
      // An HTTP client may swallow the interrupt, so the refresher is asked as well.
      while (!refresher.isClosed() && !hasLeft) {
        scheduler.sleep(spread(playRound()));
      }
    } catch (InterruptedException stopped) {
      Thread.currentThread().interrupt();
    }
  }

  /** Gives the time to wait before the next round. */
  private long playRound() throws InterruptedException {
    try {
      if (!followers.isOn()) {
        return MAX_OUTAGE_WAIT_MS;
      }
      ConfigQuery query = followers.queryOrLeave(id);
      if (query == null) {
        hasLeft = true;
        return 0;
      }
      ConfigAnswer answer = query.read(followers.reader);
      if (answer.digest == null) {
        warnings.notFollowing(
            new NoStream(
                answer.url() + " announces no changes. Only Muster's Config Server does", true));
        return OTHER_SERVER_WAIT_MS;
      }
      // The waits grow only while rounds bring nothing new.
      waitMs = answer.digest.equals(lastDigest) ? waitMs : FIRST_WAIT_MS;
      lastDigest = answer.digest;
      isBehind = !refresher.catchUp(id, answer, applied);
      applied = isBehind ? applied : answer;
      return isWanted(answer) && follow(query, answer) ? 0 : longerWait(MAX_OUTAGE_WAIT_MS);
    } catch (NoStream | RuntimeException error) {
      NoStream reason = NoStream.of(error);
      if (!refresher.isClosed()) {
        warnings.notFollowing(reason);
      }
      return longerWait(reason.isDeclined ? MAX_DECLINED_WAIT_MS : MAX_OUTAGE_WAIT_MS);
    }
  }

  /** A refresh may have changed the query, or switched the following off. */
  private boolean isWanted(ConfigAnswer answer) {
    ConfigQuery query = followers.isOn() ? followers.update().get(id) : null;
    return query != null && query.leadsTo(answer);
  }

  /** Tells whether the next round is to begin at once. */
  private boolean follow(ConfigQuery query, ConfigAnswer answer)
      throws NoStream, InterruptedException {
    NoStream reason = null;
    for (Nodes.Route tried : List.of(route, route.other())) {
      try (EventStream stream = streams.open(query, answer, tried)) {
        EventStream.Event first = stream.poll(ConfigFollowers.PATIENCE_MS);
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
        long untilRetryMs = isBehind ? followers.retries.untilRetryMs() : Long.MAX_VALUE;
        EventStream.Event event = stream.poll(Math.min(untilRetryMs, SILENCE_MS));
        if (event == null) {
          return untilRetryMs <= SILENCE_MS;
        }
        if (announcesChange(event, answer)) {
          waitMs = FIRST_WAIT_MS;
          return true;
        }
        if (!isWanted(answer)) {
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
