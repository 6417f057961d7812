package muster.spring;

import java.net.ConnectException;
import java.net.NoRouteToHostException;
import java.net.UnknownHostException;
import java.net.http.HttpConnectTimeoutException;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.Semaphore;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.BiConsumer;
import java.util.function.Consumer;
import java.util.function.Function;
import java.util.stream.Collectors;
import org.apache.commons.logging.Log;
import org.apache.commons.logging.LogFactory;
import org.springframework.cloud.client.ServiceInstance;

/**
 * Watches the instances that this app calls. It only steers new calls and informs the registry, and
 * has no hold on a call that was sent.
 */
final class CallWatch {
  private static final Log LOG = LogFactory.getLog(CallWatch.class);
  private static final long STEP_MS = 100;
  private static final int MAX_INSTANCES = 10_000;
  private static final int MAX_PROBES = 64;

  private final Scheduler scheduler;
  private final Function<Target, TcpProbe.Outcome> probe;
  private final BiConsumer<Target, String> report;
  private final Runnable onAvoidanceChanged;
  private final Map<Target, InstanceWatch> watches = new ConcurrentHashMap<>();
  private final Set<Target> avoided = ConcurrentHashMap.newKeySet();
  private final Semaphore probes = new Semaphore(MAX_PROBES);
  private final Throttle steps;

  /** {@code report} gets an instance in doubt with its finding, which may be null. */
  CallWatch(
      Scheduler scheduler,
      Function<Target, TcpProbe.Outcome> probe,
      BiConsumer<Target, String> report,
      Runnable onAvoidanceChanged) {
    this.scheduler = scheduler;
    this.probe = probe;
    this.report = report;
    this.onAvoidanceChanged = onAvoidanceChanged;
    steps = new Throttle(scheduler, this::step);
  }

  void sent(Target target) {
    update(target, true, watch -> watch.sent(scheduler.nowMs()));
  }

  void answered(Target target) {
    update(target, false, watch -> watch.answered(scheduler.nowMs()));
  }

  void failed(Target target, Throwable error) {
    boolean couldNotConnect = Causes.of(error).stream().anyMatch(CallWatch::isFailureToConnect);
    update(target, true, watch -> watch.failed(scheduler.nowMs(), couldNotConnect));
  }

  /** Leaves out the avoided instances, unless that would leave none. */
  List<ServiceInstance> usable(List<ServiceInstance> instances) {
    List<ServiceInstance> usable =
        instances.stream()
            .filter(instance -> !avoided.contains(new Target(instance)))
            .collect(Collectors.toList());
    return usable.isEmpty() ? instances : usable;
  }

  /** Each version of Apache's client has a class of its own for a handshake that took too long. */
  private static boolean isFailureToConnect(Throwable error) {
    return error instanceof ConnectException
        || error instanceof NoRouteToHostException
        || error instanceof UnknownHostException
        || error instanceof HttpConnectTimeoutException
        || error.getClass().getSimpleName().equals("ConnectTimeoutException");
  }

  private void step() {
    long now = scheduler.nowMs();
    watches.keySet().forEach(target -> update(target, false, watch -> check(target, watch, now)));
    if (!watches.isEmpty()) {
      steps.request(STEP_MS);
    }
  }

  private void check(Target target, InstanceWatch watch, long now) {
    if (watch.isOver(now) || !watch.takeCheck(now)) {
      return;
    }
    report.accept(target, watch.finding());
    if (probes.availablePermits() > 0 && watch.beginProbe(now)) {
      probes.acquireUninterruptibly();
      scheduler.run(
          () -> {
            TcpProbe.Outcome outcome = probe.apply(target);
            probes.release();
            update(target, false, same -> same.probed(outcome));
          });
    }
  }

  /** Changes one watch under the map's lock for it, and follows what that does to avoidance. */
  private void update(Target target, boolean creates, Consumer<InstanceWatch> change) {
    boolean mayCreate = creates && watches.size() < MAX_INSTANCES;
    AtomicReference<String> news = new AtomicReference<>();
    watches.compute(
        target,
        (same, known) -> {
          if (known == null && !mayCreate) {
            return null;
          }
          InstanceWatch watch = known == null ? new InstanceWatch() : known;
          change.accept(watch);
          if (known == null) {
            // The delay lets the new watch reach the map before a step looks for it.
            scheduler.schedule(STEP_MS, () -> steps.request(STEP_MS));
          }
          boolean isOver = watch.isOver(scheduler.nowMs());
          news.set(noteAvoidance(target, !isOver && watch.isAvoided()));
          return isOver ? null : watch;
        });
    if (news.get() != null) {
      onAvoidanceChanged.run();
      LOG.info(news.get());
    }
  }

  /** Gives a line for the log if this changes whether the instance is avoided, and else null. */
  private String noteAvoidance(Target target, boolean isAvoided) {
    if (isAvoided) {
      return avoided.add(target)
          ? "Avoiding " + target + ", because it takes no connection."
          : null;
    }
    return avoided.remove(target) ? "No longer avoiding " + target + "." : null;
  }
}
