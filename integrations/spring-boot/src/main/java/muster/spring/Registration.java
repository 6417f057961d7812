package muster.spring;

import com.netflix.appinfo.InstanceInfo;
import com.netflix.appinfo.InstanceInfo.InstanceStatus;
import com.netflix.appinfo.InstanceInfo.PortType;
import com.netflix.discovery.shared.transport.EurekaHttpClient;
import com.netflix.discovery.shared.transport.EurekaHttpResponse;
import java.io.IOException;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.locks.ReadWriteLock;
import java.util.concurrent.locks.ReentrantReadWriteLock;
import java.util.function.Function;
import java.util.function.Supplier;

/**
 * Speaks for the instance record of one Eureka client, from the moment when that client has tried
 * to register it and until it has left the registry.
 */
final class Registration {
  private static final long ATTEMPT_PATIENCE_MS = 800;
  private static final int RENEW_ATTEMPTS = 3;
  private static final long PENDING_WRITE_MS = 1000;
  private static final long WITHDRAWAL_MS = 3000;

  private enum State {
    UNSENT,
    CURRENT,
    /** A refresh is replacing the record. Its status is stale, but the process still lives. */
    REPLACED,
    ENDED
  }

  final InstanceInfo info;
  private final Scheduler scheduler;
  private final Nodes nodes;
  private final Presence presence;
  private final SlowStart slowStart;

  /** Writes of the record share this lock, and a withdrawal takes it to wait for them. */
  private final ReadWriteLock writes = new ReentrantReadWriteLock();

  private final Set<NodeUrl> registeringAt = ConcurrentHashMap.newKeySet();
  private volatile State state = State.UNSENT;
  private volatile boolean hasWithdrawn;

  /** Withdraws again. It is set only if a stopping app has given up waiting for a write. */
  private volatile Runnable afterLateWrite;

  Registration(
      Scheduler scheduler, Nodes nodes, Presence presence, SlowStart slowStart, InstanceInfo info) {
    this.scheduler = scheduler;
    this.nodes = nodes;
    this.presence = presence;
    this.slowStart = slowStart;
    this.info = info;
  }

  static boolean isSuccess(EurekaHttpResponse<?> response) {
    return response.getStatusCode() / 100 == 2;
  }

  private static boolean takesCalls(InstanceInfo info) {
    return info.isPortEnabled(PortType.UNSECURE) || info.isPortEnabled(PortType.SECURE);
  }

  /** Whether the registry may have the record. */
  boolean mayBeListed() {
    return state == State.CURRENT || state == State.REPLACED;
  }

  boolean hasSameName(Registration other) {
    return info.getAppName().equals(other.info.getAppName())
        && info.getId().equals(other.info.getId());
  }

  /** The part of the stream's query that names this instance. */
  String names() {
    return "app=" + NodeUrl.escape(info.getAppName()) + "&id=" + NodeUrl.escape(info.getId());
  }

  synchronized void markSent() {
    state = state == State.UNSENT ? State.CURRENT : state;
  }

  synchronized void markReplaced() {
    state = state == State.CURRENT ? State.REPLACED : State.ENDED;
  }

  synchronized void markEnded() {
    state = State.ENDED;
  }

  /** The Eureka client is cancelling the entry itself. */
  void markCancelled() {
    markEnded();
    presence.noteLeft();
  }

  boolean hasWithdrawn() {
    return hasWithdrawn;
  }

  /** Runs a registration or a heartbeat, unless the record is stale or has left the registry. */
  <T> Optional<EurekaHttpResponse<T>> write(Supplier<EurekaHttpResponse<T>> request) {
    boolean isSent = false;
    writes.readLock().lock();
    try {
      if (state == State.REPLACED || state == State.ENDED) {
        return Optional.empty();
      }
      isSent = true;
      EurekaHttpResponse<T> response = request.get();
      if (isSuccess(response) && takesCalls(info)) {
        presence.noteListed();
      }
      return Optional.of(response);
    } finally {
      writes.readLock().unlock();
      if (isSent && afterLateWrite != null) {
        afterLateWrite.run();
      }
    }
  }

  /** Registers the record, with the label of its slow start if it has one. */
  EurekaHttpResponse<Void> send(EurekaHttpClient client, InstanceInfo record) {
    return slowStart.register(client, record);
  }

  /** Sends a node a heartbeat, and the record too if the node lacks it or has an older one. */
  void renew(NodeUrl node) {
    String version =
        state == State.CURRENT
            ? "?status=" + info.getStatus() + "&lastDirtyTimestamp=" + info.getLastDirtyTimestamp()
            : "";
    heartbeat(node, version, RENEW_ATTEMPTS)
        .thenAccept(
            answer -> {
              if (answer.status == 404 && registeringAt.add(node)) {
                scheduler
                    .supply(() -> write(() -> register(node)))
                    .whenComplete((response, error) -> registeringAt.remove(node));
              }
            });
  }

  void renewEverywhere() {
    nodes.all().forEach(node -> heartbeat(node, "", RENEW_ATTEMPTS));
  }

  /** Removes the entry, or lists it as {@code DOWN}. It takes up to 4 s, and tells if it worked. */
  boolean withdraw(boolean removes) {
    endWrites();
    hasWithdrawn = sendWithdrawal(removes);
    return hasWithdrawn;
  }

  /**
   * Withdraws a stopping app. A registration that is too slow to wait for may bring the entry back,
   * so the withdrawal is repeated when it ends. In case it never does, the Eureka client's own
   * cancel is let through as well. {@link #withdraw} does neither, because after a refresh a late
   * cancel could remove the new record.
   */
  boolean leave(boolean removes) {
    if (endWrites()) {
      return withdraw(removes);
    }
    afterLateWrite = () -> sendWithdrawal(removes);
    return sendWithdrawal(removes);
  }

  /** Stops new writes, waits for up to 1 s for those under way, and tells if they have ended. */
  private boolean endWrites() {
    markEnded();
    try {
      if (writes.writeLock().tryLock(PENDING_WRITE_MS, TimeUnit.MILLISECONDS)) {
        writes.writeLock().unlock();
        return true;
      }
    } catch (InterruptedException interrupted) {
      Thread.currentThread().interrupt();
    }
    return false;
  }

  private boolean sendWithdrawal(boolean removes) {
    return Failover.first(
            scheduler,
            nodes.attempts(),
            WITHDRAWAL_MS,
            node -> scheduler.supply(() -> withdrawAt(nodes.eurekaClient(node), removes)))
        .exceptionally(error -> false)
        .join();
  }

  private boolean withdrawAt(EurekaHttpClient client, boolean removes) {
    InstanceInfo down = new InstanceInfo(info);
    down.setStatus(InstanceStatus.DOWN);
    EurekaHttpResponse<Void> response =
        removes ? client.cancel(info.getAppName(), info.getId()) : client.register(down);
    if (!isSuccess(response) && !(removes && response.getStatusCode() == 404)) {
      throw new IllegalStateException("The node answered " + response.getStatusCode());
    }
    return true;
  }

  /** As in Eureka's own client, the record gets a new timestamp so that no older one beats it. */
  private EurekaHttpResponse<Void> register(NodeUrl node) {
    long dirtyAt = info.setIsDirtyWithTime();
    EurekaHttpResponse<Void> response = send(nodes.eurekaClient(node), info);
    if (isSuccess(response)) {
      info.unsetIsDirty(dirtyAt);
    }
    return response;
  }

  /**
   * A heartbeat that fails is sent again, since the URL may be a load balancer's that leads to a
   * silent node at times.
   */
  private CompletableFuture<Nodes.Answer> heartbeat(NodeUrl node, String query, int attemptsLeft) {
    if (!mayBeListed() || attemptsLeft == 0) {
      return CompletableFuture.failedFuture(new IOException("No heartbeat was answered"));
    }
    String path = "apps/" + NodeUrl.escape(info.getAppName()) + "/" + NodeUrl.escape(info.getId());
    long timeoutMs = attemptsLeft > 1 ? ATTEMPT_PATIENCE_MS : Nodes.PATIENCE_MS;
    return nodes
        .ask(node, new NodeRequest("PUT", path + query), timeoutMs)
        .thenApply(CompletableFuture::completedFuture)
        .exceptionally(error -> heartbeat(node, query, attemptsLeft - 1))
        .thenCompose(Function.identity());
  }
}
