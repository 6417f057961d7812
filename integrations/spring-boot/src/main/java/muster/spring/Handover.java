package muster.spring;

import com.netflix.appinfo.ApplicationInfoManager;
import com.netflix.appinfo.InstanceInfo.InstanceStatus;
import com.netflix.discovery.EurekaClient;
import com.netflix.discovery.shared.transport.EurekaHttpResponse;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.Supplier;
import java.util.stream.Collectors;

/**
 * Keeps an instance listed through a refresh. Spring cancels the old record, registers the new one
 * as {@code DOWN} and then as {@code UP}, and callers that follow the stream would see each step.
 * So the cancel is held back, and the new record is sent only once it has its status.
 */
final class Handover {
  /**
   * If no new record has come after this long, the old one is left to expire. A cancel could arrive
   * just after a late record with the same id, and remove it.
   */
  private static final long LIMIT_MS = 30_000;

  /** A link whose Eureka client a refresh has destroyed. */
  private static final class Replaced {
    final RegistryLink link;
    final CompletableFuture<Void> successorHasStatus = new CompletableFuture<>();

    Replaced(RegistryLink link) {
      this.link = link;
    }
  }

  private final Scheduler scheduler;
  private final List<Replaced> replaced = new CopyOnWriteArrayList<>();

  Handover(Scheduler scheduler) {
    this.scheduler = scheduler;
  }

  /** A refresh is about to shut this link's client down. */
  void begin(RegistryLink link) {
    link.markReplaced();
    Replaced old = new Replaced(link);
    replaced.add(old);
    scheduler.schedule(LIMIT_MS, () -> end(old, false));
  }

  /** Whether the link is kept open, and its cancel held back, until the handover ends. */
  boolean keeps(RegistryLink link) {
    return replaced.stream().anyMatch(old -> old.link == link);
  }

  /**
   * A refresh has built this client. Spring will set its status to {@code DOWN} and at once to
   * {@code UP}. Before Eureka 2.0.5, the thread that the first change wakes may write {@code DOWN}
   * back after the second, and it then stays for good. So the status is set to {@code DOWN} here in
   * silence, and Spring's first change wakes no thread.
   */
  static void prepare(EurekaClient successor) {
    ApplicationInfoManager manager = successor.getApplicationInfoManager();
    synchronized (manager) {
      if (manager.getInfo().getStatus() == InstanceStatus.STARTING) {
        manager.getInfo().setStatusWithoutDirty(InstanceStatus.DOWN);
      }
    }
  }

  /** Spring has given the new record its status. */
  void settle() {
    replaced.forEach(old -> old.successorHasStatus.complete(null));
  }

  /** Sends the registration of a client, and ends the handover from its predecessors. */
  EurekaHttpResponse<Void> register(RegistryLink link, Supplier<EurekaHttpResponse<Void>> send) {
    // A client that registers while it is being built would hold up the refresh that it waits for.
    if (!link.isBeingBuiltByThisThread()) {
      replaced.stream()
          .filter(old -> old.link != link)
          .forEach(old -> old.successorHasStatus.join());
    }
    // The predecessors are looked up before sending. A later refresh may replace more links while
    // the answer is awaited, and their records must not be cancelled.
    List<Replaced> predecessors = predecessorsOf(link);
    for (Replaced old : predecessors) {
      // Other URLs may lead to the same cluster, where a later cancel would remove the new record.
      if (old.link.registration.hasSameName(link.registration)) {
        end(old, !old.link.sharesNodeWith(link));
      }
    }
    EurekaHttpResponse<Void> response = send.get();
    if (Registration.isSuccess(response)) {
      cancel(predecessors);
    }
    return response;
  }

  /** Cancels the records that came before this link's. */
  void cancelPredecessors(RegistryLink link) {
    cancel(predecessorsOf(link));
  }

  /** The app is stopping, so no new record will come. */
  void endAll() {
    replaced.forEach(old -> end(old, true));
  }

  private void cancel(List<Replaced> records) {
    records.forEach(old -> scheduler.run(() -> end(old, true)));
  }

  /**
   * Gives the replaced links of the same bean. Once this link has been replaced too, the list is
   * empty, because its successor deals with them.
   */
  private List<Replaced> predecessorsOf(RegistryLink link) {
    if (link.isClosed() || keeps(link)) {
      return List.of();
    }
    return replaced.stream()
        .filter(old -> old.link != link && old.link.beanName().equals(link.beanName()))
        .collect(Collectors.toList());
  }

  private void end(Replaced old, boolean cancels) {
    synchronized (old) {
      if (cancels && old.link.removesEntryAtShutdown() && old.link.registration.mayBeListed()) {
        old.link.registration.withdraw(true);
      }
      old.link.close();
      replaced.remove(old);
      old.successorHasStatus.complete(null);
    }
  }
}
