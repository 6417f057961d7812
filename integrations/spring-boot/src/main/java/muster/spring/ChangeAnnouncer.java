package muster.spring;

import java.util.function.Consumer;
import org.springframework.cloud.client.discovery.event.HeartbeatEvent;

/**
 * Tells the rest of the app that the list has changed. The balancer learns at once. Listeners of
 * {@code HeartbeatEvent} learn of many changes together, because Gateway reloads all of its routes
 * for each such event.
 */
final class ChangeAnnouncer {
  /** Gateway has no route to a new service until an event has come. */
  private static final long NEW_SERVICE_SPACING_MS = 500;

  private static final long SPACING_MS = 5000;

  /** A balancer that read the list just before a change may put it in its cache just after. */
  private static final long CLEAR_AGAIN_MS = 200;

  private final Scheduler scheduler;
  private final Throttle events;
  private volatile Consumer<Object> publisher = event -> {};
  private volatile Runnable cacheClearer = () -> {};
  private long published;

  ChangeAnnouncer(Scheduler scheduler) {
    this.scheduler = scheduler;
    events =
        new Throttle(
            scheduler, () -> publisher.accept(new HeartbeatEvent(this, "muster-" + ++published)));
  }

  /** Until the app has started, nothing is announced. */
  void start(Consumer<Object> publishEvent, Runnable clearCache) {
    publisher = publishEvent;
    cacheClearer = clearCache;
    clearBalancerCache();
  }

  /** Listeners may be destroyed from now on. Calls that the app still makes need the balancer. */
  void stopEvents() {
    publisher = event -> {};
  }

  void announce(boolean hasNewService) {
    events.request(hasNewService ? NEW_SERVICE_SPACING_MS : SPACING_MS);
  }

  void clearBalancerCache() {
    cacheClearer.run();
    scheduler.schedule(CLEAR_AGAIN_MS, cacheClearer);
  }
}
