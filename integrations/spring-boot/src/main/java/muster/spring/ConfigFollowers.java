package muster.spring;

import java.util.HashSet;
import java.util.Map;
import java.util.Set;
import org.apache.commons.logging.Log;
import org.apache.commons.logging.LogFactory;
import org.springframework.cloud.context.refresh.ContextRefresher;
import org.springframework.context.ConfigurableApplicationContext;

/**
 * Keeps one follower running for each of the app's queries, and holds what they share. It takes the
 * lock of Spring's refresh, so that it never sees one that is half done.
 */
final class ConfigFollowers {
  /** How long an answer, or the first digest of a stream, may take. */
  static final long PATIENCE_MS = 10_000;

  private static final Log LOG = LogFactory.getLog(ConfigFollowers.class);

  final Scheduler scheduler;
  final ConfigReader reader;
  final ConfigRetries retries;
  final ConfigRefresher refresher;

  private final ConfigurableApplicationContext context;
  private final ContextRefresher spring;
  private final ConfigQueries queries;
  private final Set<String> followed = new HashSet<>();
  private boolean wasOn = true;

  ConfigFollowers(
      ConfigurableApplicationContext context,
      ContextRefresher spring,
      ConfigQueries queries,
      Scheduler scheduler) {
    this.context = context;
    this.spring = spring;
    this.queries = queries;
    this.scheduler = scheduler;
    reader = new ConfigReader(scheduler, PATIENCE_MS);
    retries = new ConfigRetries(scheduler);
    refresher = new ConfigRefresher(context, spring, queries, reader, retries);
  }

  /** Gives the queries as they are now, and starts a follower for each that has none. */
  Map<String, ConfigQuery> update() {
    synchronized (spring) {
      Map<String, ConfigQuery> all = queries.all();
      for (String id : all.keySet()) {
        if (followed.add(id)) {
          scheduler.run(new ConfigFollower(this, id));
        }
      }
      return all;
    }
  }

  /** Gives null if Spring no longer makes the query. Its follower must then end. */
  ConfigQuery queryOrLeave(String id) {
    synchronized (spring) {
      ConfigQuery query = update().get(id);
      if (query == null) {
        followed.remove(id);
      }
      return query;
    }
  }

  /** Whether the key is still true. It logs when that has ended. */
  boolean isOn() {
    synchronized (spring) {
      boolean isOn = ConfigFollowing.isOn(context);
      if (wasOn && !isOn) {
        LOG.info(
            "No longer following the configuration, because "
                + ConfigFollowing.KEY
                + " is not true. To follow again, set it and then refresh or restart the app.");
      }
      wasOn = isOn;
      return isOn;
    }
  }
}
