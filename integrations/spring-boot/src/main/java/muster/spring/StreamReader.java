package muster.spring;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.netflix.appinfo.InstanceInfo;
import com.netflix.discovery.converters.EurekaJacksonCodec;
import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.net.http.HttpRequest;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Semaphore;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.TimeUnit;
import java.util.function.Consumer;
import org.apache.commons.logging.Log;
import org.apache.commons.logging.LogFactory;

/** Keeps one stream open, to whichever node gives one, and feeds the copy from it. */
final class StreamReader implements Runnable {
  private static final Log LOG = LogFactory.getLog(StreamReader.class);
  private static final ObjectMapper JSON = new ObjectMapper();
  private static final long NOT_OFFERED_WAIT_MS = 60_000;
  private static final long MAX_OUTAGE_WAIT_MS = 2000;
  private static final long PING_OVERDUE_MS = 1500;

  /** The node whose stream is open and in step, or null. */
  volatile String node;

  private final EurekaJacksonCodec codec = new EurekaJacksonCodec();
  private final Semaphore wakeUps = new Semaphore(0);
  private final Nodes nodes;
  private final RegistryCopy copy;
  private final Runnable onChange;
  private final Consumer<String> onRenew;
  private final Runnable renewEverywhere;
  private volatile String query = "";
  private volatile EventStream stream;
  private volatile CompletableFuture<Void> round = new CompletableFuture<>();
  private volatile boolean offered = true;
  private String position;
  private String preferred;

  StreamReader(
      Nodes nodes,
      RegistryCopy copy,
      Runnable onChange,
      Consumer<String> onRenew,
      Runnable renewEverywhere) {
    this.nodes = nodes;
    this.copy = copy;
    this.onChange = onChange;
    this.onRenew = onRenew;
    this.renewEverywhere = renewEverywhere;
  }

  /** Opens the stream again with these parameters. */
  void ask(String parameters) {
    query = parameters;
    wakeUps.release();
    if (stream != null) {
      stream.close();
    }
  }

  /** Tries for a stream at once, so that no poll finds an empty registry that has one. */
  boolean awaitStream() {
    CompletableFuture<Void> next = round;
    if (node == null && offered) {
      wakeUps.release();
      next.copy().completeOnTimeout(null, 5, TimeUnit.SECONDS).join();
    }
    return node != null;
  }

  @Override
  public void run() {
    try {
      for (long waitMs = 100; ; waitMs = Math.min(2 * waitMs, MAX_OUTAGE_WAIT_MS)) {
        wakeUps.drainPermits();
        long began = System.nanoTime();
        tryEachNode();
        waitMs = System.nanoTime() - began > 5e9 ? 100 : waitMs;
        long spreadMs = ThreadLocalRandom.current().nextLong(waitMs / 2, waitMs);
        wakeUps.tryAcquire(offered ? spreadMs : NOT_OFFERED_WAIT_MS, TimeUnit.MILLISECONDS);
      }
    } catch (InterruptedException stopped) {
      Thread.currentThread().interrupt();
    }
  }

  private void tryEachNode() throws InterruptedException {
    List<String> urls = nodes.urls();
    if (urls.remove(preferred)) {
      urls.add(0, preferred);
    }
    boolean mayOffer = false;
    for (String url : urls) {
      try {
        follow(url);
      } catch (IOException | RuntimeException error) {
        mayOffer |= !(error instanceof EventStream.NotOffered);
        LOG.debug("No stream from " + Nodes.withoutLogin(url) + ": " + error.getClass().getName());
      }
      if (node != null) {
        node = null;
        return;
      }
    }
    offered = mayOffer;
    endRound();
  }

  private void follow(String url) throws IOException, InterruptedException {
    HttpRequest.Builder request = Nodes.request(url, "muster/watch" + query);
    // With this promise, other nodes may take the instance's silence for a crash.
    if (nodes.urls().size() > 1) {
      request.header("X-Muster-Renews-Everywhere", "true");
    }
    if (position != null) {
      request.header("Last-Event-ID", position);
    }
    long silenceMs = Nodes.PATIENCE.toMillis();
    long overdueMs = silenceMs;
    Runnable onOverdue = () -> {};
    Map<List<String>, InstanceInfo> snapshot = null;
    try (EventStream events = new EventStream(nodes.http, request.build())) {
      stream = events;
      while (true) {
        Map<String, String> event = events.next(overdueMs, onOverdue, silenceMs);
        String type = event.get("event");
        JsonNode data = JSON.readTree(event.get("data"));
        if (type.equals("hello")) {
          silenceMs = 3 * data.path("keepAliveMs").asLong();
          overdueMs = data.path("keepAliveMs").asLong() + PING_OVERDUE_MS;
          onOverdue = renewEverywhere;
          snapshot = data.path("start").asText().equals("resumed") ? null : new HashMap<>();
        } else if (type.equals("renew") && data.path("everywhere").asBoolean()) {
          renewEverywhere.run();
        } else if (type.equals("renew")) {
          onRenew.accept(url);
        } else if (type.equals("synced")) {
          synced(url, snapshot);
          snapshot = null;
        } else if (List.of("snapshot", "put", "remove").contains(type)) {
          for (JsonNode item : data.isArray() ? data : List.of(data)) {
            List<String> key = List.of(item.path("app").asText(), item.path("instanceId").asText());
            InstanceInfo instance = type.equals("remove") ? null : decode(item);
            if (snapshot != null) {
              snapshot.put(key, instance);
            } else {
              copy.put(key, instance);
              onChange.run();
            }
          }
        }
        position = snapshot == null ? event.getOrDefault("id", position) : position;
      }
    }
  }

  private void synced(String url, Map<List<String>, InstanceInfo> snapshot) {
    if (snapshot != null) {
      copy.replace(snapshot);
      LOG.info("Following the stream of " + Nodes.withoutLogin(url));
    }
    node = url;
    preferred = url;
    offered = true;
    endRound();
    onChange.run();
  }

  private void endRound() {
    CompletableFuture<Void> ended = round;
    round = new CompletableFuture<>();
    ended.complete(null);
  }

  /** An instance that cannot be read harms only itself. */
  private InstanceInfo decode(JsonNode item) {
    byte[] document = ("{\"instance\":" + item + "}").getBytes(UTF_8);
    try {
      return codec.readValue(InstanceInfo.class, new ByteArrayInputStream(document));
    } catch (IOException | RuntimeException error) {
      LOG.warn("Skipped an instance that cannot be read: " + item.path("instanceId"));
      return null;
    }
  }
}
