package muster.spring;

import java.util.ArrayList;
import java.util.Collection;
import java.util.Collections;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.locks.ReentrantLock;
import java.util.stream.Collectors;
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
  private static final String NOT_LOADED = "Spring's config client did not load the new ones";
  private static final String CANNOT_TELL =
      "it cannot tell whether a file is deleted while a server is away";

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
  private final ConfigReader reader;
  private final ConfigRetries retries;
  private final LoadedConfig loaded;
  private final ReentrantLock underWay = new ReentrantLock();

  /** Sources that Spring loads although no known query has them. They cause no refresh. */
  private final Set<String> unexplained = new HashSet<>();

  private volatile boolean isClosed;

  ConfigRefresher(
      ConfigurableApplicationContext context,
      ContextRefresher spring,
      ConfigQueries queries,
      ConfigReader reader,
      ConfigRetries retries) {
    this.reader = reader;
    this.retries = retries;
    this.context = context;
    this.spring = spring;
    this.queries = queries;
    loaded = new LoadedConfig(context.getEnvironment());
  }

  /**
   * Tells whether the app is now up to date with the answer to the query of this id. {@code
   * previous} is the last answer to it that the app caught up with, or null.
   */
  boolean catchUp(String id, ConfigAnswer answer, ConfigAnswer previous)
      throws InterruptedException {
    underWay.lockInterruptibly();
    try {
      unexplained.removeAll(loaded.namesIn(answer));
      Set<String> unserved = loaded.names();
      unserved.removeAll(unexplained);
      unserved.removeAll(loaded.namesIn(answer));
      if (unserved.isEmpty() && loaded.lacking(answer).isEmpty()) {
        return true;
      }
      List<ConfigAnswer> answers = new ArrayList<>(List.of(answer));
      boolean isComplete = readOthers(id, answers);
      answers.forEach(it -> unserved.removeAll(loaded.namesIn(it)));
      Object edit = answers.stream().map(it -> it.url() + it.digest).collect(Collectors.toSet());
      try {
        // Spring's refresh holds this lock too, so one from the actuator cannot come in between.
        synchronized (spring) {
          if (isClosed) {
            throw new InterruptedException();
          }
          if (isComplete && !unserved.isEmpty() || isNews(answer, previous, answers)) {
            if (retries.mustWait(edit)) {
              return false;
            }
            refreshOrUndo(id, answers, isComplete ? unserved : Set.of());
            retries.succeeded();
          }
        }
        // If a server cannot be asked, the sources that are missing here may well be its own.
        if (!isComplete
            && previous != null
            && !Collections.disjoint(unserved, loaded.namesIn(previous))) {
          throw new Failure(CANNOT_TELL, true);
        }
        return true;
      } catch (Failure failure) {
        retries.failed(edit, answer, failure);
        return false;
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

  /**
   * Two labels or servers may give different files one name, and Spring keeps only one of them. So
   * a source that the app has from another answer counts only when this answer has changed it.
   */
  private boolean isNews(ConfigAnswer answer, ConfigAnswer previous, List<ConfigAnswer> answers) {
    return loaded.lacking(answer).stream()
        .anyMatch(
            name ->
                !isFromAny(answers, name)
                    || previous != null
                        && !LoadedConfig.valuesIn(answer, name)
                            .equals(LoadedConfig.valuesIn(previous, name)));
  }

  private boolean isFromAny(List<ConfigAnswer> answers, String name) {
    return answers.stream().anyMatch(it -> loaded.has(it, name));
  }

  /**
   * The first answer is to the query of this id. None of them has the sources in {@code unserved}.
   */
  private void refreshOrUndo(String id, List<ConfigAnswer> answers, Set<String> unserved)
      throws Failure, InterruptedException {
    ConfigAnswer answer = answers.get(0);
    List<PropertySource<?>> before = loaded.snapshot();
    for (ConfigAnswer one : answers) {
      for (String name : loaded.namesIn(one)) {
        refuseLostSecret(LoadedConfig.valuesIn(one, name).keySet(), before);
      }
    }
    Runnable restoreQueries = queries.restorer();
    LogLevels levels = new LogLevels(context);
    Set<String> keys = new HashSet<>();
    try {
      keys.addAll(spring.refresh());
      // With an import, Spring does not throw when the server is away, even under fail-fast.
      if (!loaded.wasAnswered(answer, before)) {
        throw new Failure(NOT_LOADED, true);
      }
      // Spring may have read a later edit than the one that was checked.
      refuseLostSecret(keys, before);
      keys.addAll(dropLeftovers(before));
    } catch (Failure | RuntimeException error) {
      restoreQueries.run();
      undo(before, levels);
      throw error instanceof Failure ? (Failure) error : new Failure(describe(error), false);
    }
    if (queries.wasAsked(id) && isNews(answer, null, answers)) {
      throw new Failure(NOT_LOADED, true);
    }
    Set<String> untouched = loaded.untouchedSince(before);
    if (!Collections.disjoint(unserved, untouched)) {
      throw new Failure(CANNOT_TELL, true);
    }
    unserved.stream().filter(loaded.names()::contains).forEach(unexplained::add);
    LOG.info("Refreshed the app from " + answer.url() + ". Keys changed: " + keys.size());
  }

  private static void refuseLostSecret(Collection<?> keys, List<PropertySource<?>> before)
      throws Failure {
    Optional<String> key = LoadedConfig.lostSecret(keys, before);
    if (key.isPresent()) {
      throw new Failure(
          "the server cannot decrypt the value of " + key.get().replaceAll("\\p{Cntrl}", "?"),
          false);
    }
  }

  /**
   * Spring adds and replaces sources, but never removes one. A source is gone if the refresh has
   * not loaded it and no query's answer has it. Gives the keys of those that were removed.
   */
  private Set<String> dropLeftovers(List<PropertySource<?>> before) throws InterruptedException {
    queries.forgetUnasked();
    Set<String> gone = loaded.names();
    gone.retainAll(loaded.untouchedSince(before));
    List<ConfigAnswer> answers = new ArrayList<>();
    if (!gone.isEmpty() && !readOthers(null, answers)) {
      gone.clear();
    }
    answers.forEach(it -> gone.removeAll(loaded.namesIn(it)));
    Set<String> keys = loaded.remove(gone);
    keys.addAll(loaded.remove(loaded.needlessDecrypted(loaded.untouchedSince(before))));
    rebind(keys);
    return keys;
  }

  /** Adds the answers to all queries but that of this id. Gives false if one cannot be read. */
  private boolean readOthers(String id, List<ConfigAnswer> answers) throws InterruptedException {
    boolean isComplete = true;
    for (Map.Entry<String, ConfigQuery> query : queries.all().entrySet()) {
      try {
        if (!query.getKey().equals(id)) {
          answers.add(query.getValue().read(reader));
        }
      } catch (NoStream unreadable) {
        isComplete = false;
      }
    }
    return isComplete;
  }

  private void undo(List<PropertySource<?>> before, LogLevels levels) {
    try {
      Set<String> keys = loaded.restore(before);
      try {
        rebind(keys);
      } finally {
        levels.restore();
      }
    } catch (RuntimeException error) {
      LOG.warn("Not all beans got their old values back: " + describe(error) + ".");
    }
  }

  /** Gives the app's beans the values that these keys now have. */
  private void rebind(Set<String> keys) {
    if (!keys.isEmpty() && !isClosed) {
      context.publishEvent(new EnvironmentChangeEvent(context, keys));
      context.getBean(RefreshScope.class).refreshAll();
    }
  }

  /** Names only the key or the kind of error, since Spring's messages quote values. */
  private static String describe(Exception error) {
    List<Throwable> causes = Causes.of(error);
    return causes.stream()
        .filter(BindException.class::isInstance)
        .map(cause -> "the value of " + ((BindException) cause).getName() + " cannot be bound")
        .findFirst()
        .orElse("it failed with " + causes.get(causes.size() - 1).getClass().getSimpleName());
  }
}
