package muster.spring;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.node.ObjectNode;
import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpServer;
import java.io.IOException;
import java.io.OutputStream;
import java.net.InetSocketAddress;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.locks.LockSupport;

/**
 * A registry on loopback that records what it is sent. Its stream is chunked, as it is behind a
 * proxy. Below {@code /status/} it also plays a service that answers with any status.
 */
final class StubRegistry implements AutoCloseable {
  private static final ObjectMapper JSON = new ObjectMapper();

  /** The method, path and query of each request that had the right credentials. */
  final List<String> requests = new CopyOnWriteArrayList<>();

  /** Each registration as its id and status, and each cancel as its id and "cancelled". */
  final List<String> writes = new CopyOnWriteArrayList<>();

  /** The slow-start label of each registration that was UP, or an empty string if it had none. */
  final List<String> slowStarts = new CopyOnWriteArrayList<>();

  final List<JsonNode> reports = new CopyOnWriteArrayList<>();

  /** The open streams, with their queries. */
  final Map<OutputStream, String> streams = new ConcurrentHashMap<>();

  volatile boolean offersStream = true;
  volatile boolean somePoll;
  volatile String authorization;
  volatile boolean allowsAnyRead;

  /** So many further requests for a stream are never answered. */
  final AtomicInteger streamsToIgnore = new AtomicInteger();

  /** While this is incomplete, registrations get no answer. */
  volatile CompletableFuture<Void> takesRegistrations = CompletableFuture.completedFuture(null);

  private final Set<String> registered = ConcurrentHashMap.newKeySet();
  private final List<String> instances = new CopyOnWriteArrayList<>();
  private final ExecutorService threads = Executors.newCachedThreadPool();
  private final HttpServer server = HttpServer.create(new InetSocketAddress("127.0.0.1", 0), 0);

  StubRegistry() throws IOException {
    server.setExecutor(threads);
    server.createContext("/", this::serve);
    server.start();
  }

  int port() {
    return server.getAddress().getPort();
  }

  String url() {
    return "http://127.0.0.1:" + port() + "/eureka/";
  }

  /** Lists an instance on loopback. */
  void list(String service, int port, String zone) {
    list(service, port, "UP", Map.of("zone", zone));
  }

  synchronized void list(String service, int port, String status, Map<String, String> metadata) {
    ObjectNode instance = JSON.createObjectNode();
    instance.put("instanceId", service + "-" + port).put("app", service.toUpperCase());
    instance.put("hostName", "127.0.0.1").put("vipAddress", service).put("status", status);
    instance.putObject("port").put("$", port).put("@enabled", "true");
    instance.putObject("leaseInfo").put("durationInSecs", 90);
    instance.set("metadata", JSON.valueToTree(metadata));
    instances.add(instance.toString());
    push("put", instance.toString());
  }

  /** Leaves the instances out of later snapshots, as a registry does that has lost its state. */
  void loseInstances() {
    instances.clear();
  }

  /** Ends the open streams. */
  synchronized void endStreams() throws IOException {
    for (OutputStream stream : streams.keySet()) {
      streams.remove(stream);
      stream.close();
    }
  }

  /** Forgets the registrations, as after a restart, and asks every stream for a heartbeat. */
  void forget() {
    registered.clear();
    writes.clear();
    push("renew", "{}");
  }

  @Override
  public void close() {
    takesRegistrations.complete(null);
    server.stop(0);
    threads.shutdownNow();
  }

  void push(String event, String data) {
    streams.keySet().forEach(stream -> send(stream, event, data));
  }

  private synchronized void send(OutputStream stream, String event, String data) {
    try {
      stream.write(("event: " + event + "\ndata: " + data + "\n\n").getBytes(UTF_8));
      stream.flush();
    } catch (IOException closed) {
      streams.remove(stream);
    }
  }

  private void serve(HttpExchange call) throws IOException {
    String line = call.getRequestMethod() + " " + call.getRequestURI().getPath();
    String id = line.substring(line.lastIndexOf('/') + 1);
    if (authorization != null
        && !(allowsAnyRead && line.startsWith("GET"))
        && !authorization.equals(call.getRequestHeaders().getFirst("Authorization"))) {
      answer(call, 401, "");
      return;
    }
    requests.add(call.getRequestMethod() + " " + call.getRequestURI());
    if (line.contains("/muster/") && !offersStream) {
      answer(call, 404, "");
    } else if (line.endsWith("/watch") && streamsToIgnore.getAndDecrement() > 0) {
      return;
    } else if (line.endsWith("/watch")) {
      stream(call);
    } else if (line.endsWith("/pollers")) {
      answer(call, 200, "{\"somePoll\":" + somePoll + "}");
    } else if (line.endsWith("/failure-reports")) {
      JSON.readTree(call.getRequestBody()).path("instances").forEach(reports::add);
      answer(call, 200, "{}");
    } else if (line.startsWith("GET /status/")) {
      call.getResponseHeaders().set("Set-Cookie", "a=b; Domain=my_host.internal");
      answer(call, Integer.parseInt(id), "");
    } else if (line.startsWith("GET")) {
      answer(call, 200, "{\"applications\":{\"apps__hashcode\":\"\",\"application\":[]}}");
    } else if (line.startsWith("PUT")) {
      answer(call, registered.contains(id) ? 200 : 404, "");
    } else if (line.startsWith("DELETE")) {
      writes.add(id + " cancelled");
      answer(call, registered.remove(id) ? 200 : 404, "");
    } else {
      takesRegistrations.join();
      JsonNode instance = JSON.readTree(call.getRequestBody()).path("instance");
      if (instance.path("status").asText().equals("UP")) {
        slowStarts.add(instance.path("metadata").path(SlowStart.LABEL).asText());
      }
      registered.add(instance.path("instanceId").asText());
      writes.add(instance.path("instanceId").asText() + " " + instance.path("status").asText());
      answer(call, 204, "");
    }
  }

  private void stream(HttpExchange call) throws IOException {
    call.getResponseHeaders().set("X-Muster-Watch", "1");
    call.sendResponseHeaders(200, 0);
    OutputStream stream = call.getResponseBody();
    send(stream, "hello", "{\"start\":\"new\",\"keepAliveMs\":5000}");
    synchronized (this) {
      send(stream, "snapshot", instances.toString());
      send(stream, "synced", "{}");
      streams.put(stream, Objects.toString(call.getRequestURI().getQuery(), ""));
    }
    // Only a write shows that the client has gone.
    while (streams.containsKey(stream) && !threads.isShutdown()) {
      LockSupport.parkNanos(50_000_000);
      send(stream, "ping", "{}");
    }
  }

  private static void answer(HttpExchange call, int status, String json) throws IOException {
    byte[] body = json.getBytes(UTF_8);
    call.getResponseHeaders().set("Content-Type", "application/json");
    call.sendResponseHeaders(status, body.length == 0 ? -1 : body.length);
    call.getResponseBody().write(body);
    call.close();
  }
}
