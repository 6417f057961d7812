package muster.spring;

import java.util.Collections;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.locks.ReentrantLock;
import org.apache.commons.logging.Log;
import org.apache.commons.logging.LogFactory;
import org.springframework.boot.context.properties.bind.BindException;
import org.springframework.cloud.context.environment.EnvironmentChangeEvent;
import org.springframework.cloud.context.refresh.ContextRefresher;
import org.springframework.cloud.context.scope.refresh.RefreshScope;
import org.springframework.context.ConfigurableApplicationContext;
import org.springframework.core.env.PropertySource;

/** Refreshes the app if it lacks something of an answer, and undoes a refresh that throws. */
final class ConfigRefresher {
  private static final Log LOG = LogFactory.getLog(ConfigRefresher.class);

  /** How long a closing app waits for a refresh that is under way. */
  private static final long CLOSE_PATIENCE_MS = 5000;

  /** A refresh has not given the app the values of the answer. The message quotes no value. */
  static final class Failure extends Exception {
    private static final long serialVersionUID = 1;

    /** Spring has not thrown, so the reason may only be that the files have changed once more. */
    final boolean mayBeOvertaken;

    Failure(String reason, boolean mayBeOvertaken) {
      super(reason);
      this.mayBeOvertaken = mayBeOvertaken;
    }
  }

  private final ConfigurableApplicationContext context;
  private final ContextRefresher spring;
  private final ConfigQueries queries;
  private final LoadedConfig loaded;
  private final ReentrantLock underWay = new ReentrantLock();

  /** Sources that Spring loads although no known query has them. They are never removed. */
  private final Set<String> unexplained = new HashSet<>();

  private volatile boolean isClosed;

  ConfigRefresher(
      ConfigurableApplicationContext context, ContextRefresher spring, ConfigQueries queries) {
    this.context = context;
    this.spring = spring;
    this.queries = queries;
    loaded = new LoadedConfig(context.getEnvironment());
  }

  /** {@code previous} is the last answer to this query that the app caught up with, or null. */
  void catchUp(ConfigAnswer answer, ConfigAnswer previous) throws Failure, InterruptedException {
    underWay.lockInterruptibly();
    try {
      unexplained.removeAll(loaded.namesIn(answer));
      Set<String> gone = loaded.names();
      gone.removeAll(unexplained);
      gone.removeAll(loaded.namesIn(answer));
      boolean isKnown = keepOnlyUnserved(gone, answer);
      // If a server cannot be asked, the sources that are missing here may well be its own.
      boolean mustAskAgain =
          !isKnown && previous != null && !Collections.disjoint(gone, loaded.namesIn(previous));
      if (!isKnown) {
        gone.clear();
      }
      // Spring's refresh holds this lock too, so one from the actuator cannot come in between.
      synchronized (spring) {
        if (isClosed) {
          throw new InterruptedException();
        }
        if (!loaded.has(answer) || !gone.isEmpty()) {
          refreshOrUndo(answer, gone);
        }
      }
      if (mustAskAgain) {
        throw new Failure("it cannot tell whether a file is deleted while a server is away", true);
      }
    } finally {
      underWay.unlock();
    }
  }

  boolean isClosed() {
    return isClosed;
  }

  /** Lets no further refresh begin, and waits for the one that is under way. */
  void close() {
    isClosed = true;
    try {
      if (underWay.tryLock(CLOSE_PATIENCE_MS, TimeUnit.MILLISECONDS)) {
        underWay.unlock();
      }
    } catch (InterruptedException interrupted) {
      Thread.currentThread().interrupt();
    }
  }

  private void refreshOrUndo(ConfigAnswer answer, Set<String> gone) throws Failure {
    List<PropertySource<?>> before = loaded.snapshot();
    Set<String> keys = new HashSet<>();
    try {
      if (!loaded.has(answer)) {
        keys.addAll(spring.refresh());
      }
      // With an import, Spring does not throw when the server is away, even under fail-fast.
      if (!loaded.has(answer)) {
        throw new Failure("Spring's config client did not load the new ones", true);
      }
      // Spring adds and replaces sources, but would keep the values of a deleted file for good.
      if (!gone.isEmpty()) {
        keys.addAll(announce(loaded.remove(gone)));
        spring.refresh();
        gone.retainAll(loaded.names());
        unexplained.addAll(gone);
      }
    } catch (RuntimeException error) {
      undo(before);
      throw new Failure(describe(error), false);
    }
    LOG.info("Refreshed the app from " + answer.url() + ". Keys changed: " + keys.size());
  }

  /** Takes out the names that the app's other queries have. Gives false if one cannot be read. */
  private boolean keepOnlyUnserved(Set<String> names, ConfigAnswer answer) {
    try {
      for (ConfigQuery query : names.isEmpty() ? List.<ConfigQuery>of() : queries.all()) {
        for (ConfigQuery asked : query.withEarlier()) {
          if (!names.isEmpty() && !asked.leadsTo(answer)) {
            names.removeAll(loaded.namesIn(asked.read(true)));
          }
        }
      }
      return true;
    } catch (NoStream unreadable) {
      return false;
    }
  }

  private void undo(List<PropertySource<?>> before) {
    Set<String> keys = loaded.restore(before);
    try {
      if (!keys.isEmpty() && !isClosed) {
        announce(keys);
        context.getBean(RefreshScope.class).refreshAll();
      }
    } catch (RuntimeException error) {
      LOG.warn("Not all beans got their old values back: " + describe(error) + ".");
    }
  }

  /** Makes Spring bind the app's {@code @ConfigurationProperties} again. */
  private Set<String> announce(Set<String> keys) {
    context.publishEvent(new EnvironmentChangeEvent(context, keys));
    return keys;
  }

  /** Names only the key or the kind of error, since Spring's messages quote values. */
  private static String describe(RuntimeException error) {
    List<Throwable> causes = Causes.of(error);
    return causes.stream()
        .filter(BindException.class::isInstance)
        .map(cause -> "the value of " + ((BindException) cause).getName() + " cannot be bound")
        .findFirst()
        .orElse("it failed with " + causes.get(causes.size() - 1).getClass().getSimpleName());
  }
}
