package muster.spring;

import java.io.IOException;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Semaphore;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.TimeUnit;
import org.apache.commons.logging.Log;
import org.apache.commons.logging.LogFactory;

/** Keeps one stream open, to whichever node gives one. */
final class StreamReader implements Runnable {
  private static final Log LOG = LogFactory.getLog(StreamReader.class);
  private static final long FIRST_WAIT_MS = 100;
  private static final long MAX_OUTAGE_WAIT_MS = 2000;
  private static final long MAX_DECLINED_WAIT_MS = 60_000;

  /** The app's HTTP client may first have to load its classes and fetch a token. */
  private static final long COLD_PATIENCE_MS = 5000;

  /** After a stream that lasted this long, the waits begin again with the shortest. */
  private static final long STABLE_MS = 1000;

  private final Scheduler scheduler;
  private final Nodes nodes;
  private final StreamEvents events;
  private final Runnable onSynced;
  private final NoStreamWarning warning = new NoStreamWarning();
  private final Semaphore wakeUps = new Semaphore(0);
  private volatile CompletableFuture<Void> round = new CompletableFuture<>();
  private volatile String query;
  private volatile EventStream stream;
  private volatile boolean mustReopen;
  private volatile boolean isClosed;

  /** Whether a round that begins now is likely to end with a stream if the registry is up. */
  private volatile boolean expectsStream = true;

  /** The node whose stream is open and in step, or null. */
  private volatile NodeUrl node;

  private NodeUrl loggedNode;
  private long waitMs = FIRST_WAIT_MS;

  StreamReader(
      Scheduler scheduler, Nodes nodes, StreamEvents events, String query, Runnable onSynced) {
    this.scheduler = scheduler;
    this.nodes = nodes;
    this.events = events;
    this.query = query;
    this.onSynced = onSynced;
  }

  boolean hasStream() {
    return node != null;
  }

  /** Opens the stream again with this query, unless it has it already. */
  synchronized void use(String newQuery) {
    if (!newQuery.equals(query)) {
      query = newQuery;
      reopen();
    }
  }

  /** Leaves the stream's node if that is no longer one of the app's URLs. */
  void checkNode() {
    NodeUrl current = node;
    if (current != null && !nodes.urls().contains(current)) {
      reopen();
    }
  }

  /**
   * Tries for a stream at once and waits for the outcome. A poll that went to a registry which has
   * just restarted would empty the app's list, whereas the copy keeps the instances for a lease.
   */
  boolean awaitStream(long timeoutMs) {
    CompletableFuture<Void> next = round;
    if (node == null && expectsStream) {
      wakeUps.release();
      next.copy().completeOnTimeout(null, timeoutMs, TimeUnit.MILLISECONDS).join();
    }
    return node != null;
  }

  void close() {
    isClosed = true;
    expectsStream = false;
    reopen();
    endRound();
  }

  @Override
  public void run() {
    try {
      while (!isClosed) {
        beginRound();
        playRound();
        long spreadMs = ThreadLocalRandom.current().nextLong(waitMs / 2, waitMs);
        wakeUps.tryAcquire(mustReopen ? 0 : spreadMs, TimeUnit.MILLISECONDS);
      }
    } catch (InterruptedException stopped) {
      Thread.currentThread().interrupt();
    }
  }

  /** This waits for a {@link #reopen} that is under way, or that would close the new stream. */
  private synchronized void beginRound() {
    wakeUps.drainPermits();
    mustReopen = false;
  }

  private synchronized void reopen() {
    mustReopen = true;
    wakeUps.release();
    EventStream open = stream;
    if (open != null) {
      open.close();
    }
  }

  /**
   * Asks every node by the route that last gave a stream, and then by the other. An outage says
   * nothing against a route that has worked, so then the other is left out.
   */
  private void playRound() throws InterruptedException {
    boolean hadStream = nodes.route() != null;
    Nodes.Route first = hadStream ? nodes.route() : Nodes.Route.OWN;
    Map<NodeUrl, NoStream> reasons = new LinkedHashMap<>();
    if (followAny(first, reasons)) {
      return;
    }
    boolean triesOther = !hadStream || reasons.values().stream().anyMatch(it -> it.isDeclined);
    if (triesOther && followAny(first.other(), reasons)) {
      return;
    }
    boolean isDeclined = reasons.values().stream().allMatch(it -> it.isDeclined);
    warning.roundFailed(reasons, isDeclined);
    // A proxy may decline for a moment while the registry behind it restarts.
    waitMs = isDeclined && !hadStream ? MAX_DECLINED_WAIT_MS : 2 * waitMs;
    waitMs = Math.min(waitMs, isDeclined ? MAX_DECLINED_WAIT_MS : MAX_OUTAGE_WAIT_MS);
    expectsStream = hadStream;
    endRound();
  }

  /** Tells whether the round is over, because a stream has come and gone or is to be reopened. */
  private boolean followAny(Nodes.Route route, Map<NodeUrl, NoStream> reasons)
      throws InterruptedException {
    for (NodeUrl url : nodes.urls()) {
      long beganAt = scheduler.nowMs();
      try {
        follow(url, route);
      } catch (IOException | RuntimeException error) {
        reasons.put(url, NoStream.of(error));
      }
      if (node != null) {
        node = null;
        boolean wasStable = scheduler.nowMs() - beganAt >= STABLE_MS;
        waitMs = wasStable ? FIRST_WAIT_MS : Math.min(2 * waitMs, MAX_OUTAGE_WAIT_MS);
        return true;
      }
      if (mustReopen || isClosed) {
        return true;
      }
    }
    return false;
  }

  private void follow(NodeUrl url, Nodes.Route route) throws IOException, InterruptedException {
    Optional<Sender> sender = nodes.sender(url, route);
    if (sender.isEmpty()) {
      return;
    }
    NodeRequest request = new NodeRequest("GET", "muster/watch" + query);
    // With this promise, other nodes may take the instance's silence for a crash.
    if (nodes.urls().size() > 1) {
      request.headers.put("X-Muster-Renews-Everywhere", "true");
    }
    if (events.position() != null) {
      request.headers.put("Last-Event-ID", events.position());
    }
    boolean isCold = route == Nodes.Route.APP && nodes.route() == null;
    long patienceMs = isCold ? COLD_PATIENCE_MS : Nodes.PATIENCE_MS;
    try (EventStream opened = new EventStream(scheduler, sender.get(), request)) {
      stream = opened;
      if (!mustReopen && !isClosed) {
        events.follow(opened, url, patienceMs, () -> synced(url, route));
      }
    }
  }

  private void synced(NodeUrl url, Nodes.Route route) {
    if (warning.reset() || !url.equals(loggedNode)) {
      LOG.info("Following the stream of " + url);
    }
    loggedNode = url;
    nodes.noteStream(url, route);
    node = url;
    expectsStream = true;
    endRound();
    onSynced.run();
  }

  private void endRound() {
    CompletableFuture<Void> ended = round;
    round = new CompletableFuture<>();
    ended.complete(null);
  }
}
