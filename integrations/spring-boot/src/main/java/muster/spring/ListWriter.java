package muster.spring;

import com.netflix.discovery.EurekaClient;
import com.netflix.discovery.shared.Application;
import com.netflix.discovery.shared.Applications;
import java.util.Set;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.BooleanSupplier;
import java.util.stream.Collectors;

/** Writes the copy into the list of one Eureka client, which is what the app reads. */
final class ListWriter {
  /** Each write has Eureka index its whole list again, so a burst of changes is written at once. */
  private static final long SPACING_MS = 20;

  /** Instances that were kept through a restart of the registry expire with no event. */
  private static final long SWEEP_EVERY_MS = 1000;

  private final Scheduler scheduler;
  private final RegistryCopy copy;
  private final BooleanSupplier hasStream;
  private final ChangeAnnouncer announcer;
  private final Throttle writes;
  private final AtomicBoolean isWholeDue = new AtomicBoolean(true);
  private volatile EurekaClient client;
  private Set<String> services = Set.of();

  ListWriter(
      Scheduler scheduler,
      RegistryCopy copy,
      BooleanSupplier hasStream,
      ChangeAnnouncer announcer) {
    this.scheduler = scheduler;
    this.copy = copy;
    this.hasStream = hasStream;
    this.announcer = announcer;
    writes = new Throttle(scheduler, this::write);
  }

  void start(EurekaClient target) {
    client = target;
    // A poll that was under way may have overwritten a newer change.
    target.registerEventListener(event -> requestWhole());
    sweep();
  }

  void stop() {
    client = null;
  }

  boolean isWriting() {
    return client != null;
  }

  void request() {
    writes.request(SPACING_MS);
  }

  /** Compares the whole list, which a poll may have changed. */
  void requestWhole() {
    isWholeDue.set(true);
    request();
  }

  private void sweep() {
    if (isWriting()) {
      request();
      scheduler.schedule(SWEEP_EVERY_MS, this::sweep);
    }
  }

  private void write() {
    EurekaClient target = client;
    if (target == null || !hasStream.getAsBoolean()) {
      return;
    }
    boolean whole = isWholeDue.getAndSet(false);
    Applications list = target.getApplications();
    boolean hasChanged = copy.writeTo(list, whole);
    if (!hasChanged && !whole) {
      return;
    }
    list.shuffleInstances(target.getEurekaClientConfig().shouldFilterOnlyUpInstances());
    Set<String> before = services;
    services =
        list.getRegisteredApplications().stream()
            .filter(application -> !application.getInstances().isEmpty())
            .map(Application::getName)
            .collect(Collectors.toSet());
    announcer.clearBalancerCache();
    if (hasChanged) {
      announcer.announce(!before.containsAll(services));
    }
  }
}
