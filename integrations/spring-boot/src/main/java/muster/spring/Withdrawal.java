package muster.spring;

import com.fasterxml.jackson.databind.ObjectMapper;
import com.netflix.discovery.EurekaClient;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import org.apache.commons.logging.Log;
import org.apache.commons.logging.LogFactory;

/** Takes a stopping app out of the registry, and works out how long its callers need to notice. */
final class Withdrawal implements Drain.Departure {
  private static final Log LOG = LogFactory.getLog(Withdrawal.class);
  private static final ObjectMapper JSON = new ObjectMapper();

  /** Long enough for the news to cross the cluster and reach a caller between two streams. */
  private static final long BRIEF_MS = 500;

  private static final long UNLINKED_SHUTDOWN_MS = 4000;

  private final Scheduler scheduler;
  private final RegistryLinks links;
  private final Presence presence;

  Withdrawal(Scheduler scheduler, RegistryLinks links, Presence presence) {
    this.scheduler = scheduler;
    this.links = links;
    this.presence = presence;
  }

  @Override
  public long leave(long periodMs) {
    links.appStopping();
    List<RegistryLink> withdrawn = new ArrayList<>();
    boolean hasFailed = false;
    for (RegistryLink link : links.current()) {
      boolean mayBeListed = link.registration.mayBeListed();
      link.registration.markEnded();
      if (mayBeListed && link.registration.leave(link.removesEntryAtShutdown())) {
        withdrawn.add(link);
      } else {
        hasFailed |= mayBeListed;
      }
    }
    links.unlinked().forEach(this::shutDown);
    if (!presence.wasListed()) {
      return 0;
    }
    presence.noteLeft();
    if (hasFailed) {
      LOG.warn("Could not withdraw, so the entry stays until its lease ends.");
    }
    if (presence.msSinceLeft() >= periodMs) {
      return 0;
    }
    boolean isBrief =
        periodMs > BRIEF_MS
            && !hasFailed
            && !withdrawn.isEmpty()
            && withdrawn.stream().allMatch(this::hasNoPollers);
    long neededMs = isBrief ? BRIEF_MS : periodMs;
    LOG.info("Stopping: serving for " + neededMs + " ms more, until callers have noticed.");
    return neededMs - presence.msSinceLeft();
  }

  private void shutDown(EurekaClient client) {
    CompletableFuture.runAsync(client::shutdown, scheduler::run)
        .completeOnTimeout(null, UNLINKED_SHUTDOWN_MS, TimeUnit.MILLISECONDS)
        .exceptionally(error -> null)
        .join();
  }

  /** In doubt, and on a registry that is not known to be Muster, somebody is taken to poll. */
  private boolean hasNoPollers(RegistryLink link) {
    if (link.nodes.route() == null) {
      return false;
    }
    String path = "muster/pollers?listedForMs=" + presence.msSinceListed();
    try {
      Nodes.Answer answer = link.nodes.askAny(new NodeRequest("GET", path)).join();
      return answer.status == 200 && !JSON.readTree(answer.body).path("somePoll").asBoolean(true);
    } catch (IOException | RuntimeException error) {
      return false;
    }
  }
}
