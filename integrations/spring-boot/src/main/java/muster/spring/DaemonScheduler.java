package muster.spring;

import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.RejectedExecutionException;
import java.util.concurrent.ScheduledExecutorService;
import java.util.concurrent.ThreadFactory;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicInteger;
import org.apache.commons.logging.Log;
import org.apache.commons.logging.LogFactory;
import org.springframework.beans.factory.DisposableBean;

/**
 * Runs tasks on daemon threads, which are made on demand. Each class that starts blocking tasks
 * limits their number itself. This is not an {@code Executor}, because Spring Boot gives an app no
 * task executor once a bean of that type exists.
 */
final class DaemonScheduler implements Scheduler, DisposableBean {
  private static final Log LOG = LogFactory.getLog(DaemonScheduler.class);

  private final ScheduledExecutorService timer;
  private final ExecutorService workers;

  DaemonScheduler(ClassLoader classLoader) {
    AtomicInteger count = new AtomicInteger();
    ThreadFactory factory =
        task -> {
          // A task may come from a request's thread, whose locals and class loader must not leak.
          Thread thread = new Thread(null, task, "muster-" + count.incrementAndGet(), 0, false);
          thread.setContextClassLoader(classLoader);
          thread.setDaemon(true);
          return thread;
        };
    timer = Executors.newSingleThreadScheduledExecutor(factory);
    workers = Executors.newCachedThreadPool(factory);
  }

  @Override
  public long nowMs() {
    return TimeUnit.NANOSECONDS.toMillis(System.nanoTime());
  }

  @Override
  public Future<?> run(Runnable task) {
    try {
      return workers.submit(() -> runAndLog(task));
    } catch (RejectedExecutionException closed) {
      return CompletableFuture.completedFuture(null);
    }
  }

  @Override
  public void schedule(long delayMs, Runnable task) {
    try {
      timer.schedule(() -> run(task), delayMs, TimeUnit.MILLISECONDS);
    } catch (RejectedExecutionException closed) {
      LOG.trace("Dropped a task, because the app has closed.");
    }
  }

  @Override
  public void sleep(long ms) throws InterruptedException {
    Thread.sleep(ms);
  }

  @Override
  public void destroy() {
    timer.shutdownNow();
    workers.shutdownNow();
  }

  private static void runAndLog(Runnable task) {
    try {
      task.run();
    } catch (RuntimeException | LinkageError error) {
      LOG.warn("A background task failed.", error);
    }
  }
}
