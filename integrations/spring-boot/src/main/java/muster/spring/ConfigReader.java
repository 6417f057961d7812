package muster.spring;

import java.util.Map;
import java.util.concurrent.Callable;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.FutureTask;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.TimeoutException;
import org.apache.commons.logging.Log;
import org.apache.commons.logging.LogFactory;

/** Limits the time of the starter's reads, since the config client's own limit is 3 minutes. */
final class ConfigReader {
  private static final Log LOG = LogFactory.getLog(ConfigReader.class);

  /** A read that was given up may hold its thread until the config client's limit. */
  private static final int MAX_OPEN_READS = 64;

  private final Scheduler scheduler;
  private final long patienceMs;
  private final Map<NodeUrl, Semaphore> room = new ConcurrentHashMap<>();
  private final Map<NodeUrl, Boolean> silent = new ConcurrentHashMap<>();

  ConfigReader(Scheduler scheduler, long patienceMs) {
    this.scheduler = scheduler;
    this.patienceMs = patienceMs;
  }

  /** Gives the read's result or throws its exception. It warns once of a server that is silent. */
  <T> T read(NodeUrl server, Callable<T> read) throws NoStream, InterruptedException {
    Semaphore open = room.computeIfAbsent(server, any -> new Semaphore(MAX_OPEN_READS));
    if (!open.tryAcquire()) {
      throw NoStream.silence();
    }
    FutureTask<T> task = new FutureTask<>(read);
    scheduler.run(
        () -> {
          task.run();
          open.release();
        });
    try {
      T result = task.get(patienceMs, TimeUnit.MILLISECONDS);
      silent.remove(server);
      return result;
    } catch (ExecutionException failed) {
      Throwable cause = failed.getCause();
      throw cause instanceof RuntimeException
          ? (RuntimeException) cause
          : new IllegalStateException(cause);
    } catch (TimeoutException late) {
      if (silent.put(server, true) == null) {
        LOG.warn(
            "The Config Server "
                + server
                + " does not answer. Each refresh waits for it for as long as"
                + " spring.cloud.config.request-read-timeout allows.");
      }
      throw NoStream.silence();
    } finally {
      task.cancel(true);
    }
  }
}
