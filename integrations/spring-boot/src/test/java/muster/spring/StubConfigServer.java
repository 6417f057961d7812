package muster.spring;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.databind.ObjectMapper;
import com.sun.net.httpserver.Headers;
import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpServer;
import java.io.IOException;
import java.io.OutputStream;
import java.net.InetSocketAddress;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.locks.LockSupport;
import java.util.function.Predicate;

/** A Config Server on loopback, below {@code /config}, that announces digests as Muster does. */
final class StubConfigServer implements AutoCloseable {
  /** The keys and values of each file, by its name without an extension. */
  final Map<String, Map<String, Object>> files = new ConcurrentHashMap<>();

  /** The paths of the open streams. */
  final List<String> streams = new CopyOnWriteArrayList<>();

  final AtomicInteger pings = new AtomicInteger();
  final AtomicInteger refusedLoads = new AtomicInteger();

  volatile boolean isMuster = true;
  volatile boolean isDown;

  /** Spring's own requests get 503, while the starter's are answered. */
  volatile boolean refusesLoads;

  /** Requests for this path get 503. */
  volatile String failingPath;

  /** It runs when a stream is asked for, before the first digest. */
  volatile Runnable beforeStream = () -> {};

  volatile Predicate<Headers> admits = headers -> true;

  private final ExecutorService threads = Executors.newCachedThreadPool();
  private final HttpServer server = HttpServer.create(new InetSocketAddress("127.0.0.1", 0), 0);

  StubConfigServer() throws IOException {
    server.setExecutor(threads);
    server.createContext("/config/", this::serve);
    server.start();
  }

  int port() {
    return server.getAddress().getPort();
  }

  String url() {
    return "http://127.0.0.1:" + port() + "/config";
  }

  @Override
  public void close() {
    server.stop(0);
    threads.shutdownNow();
  }

  private void serve(HttpExchange call) throws IOException {
    String path = call.getRequestURI().getPath().substring("/config/".length());
    String accept = call.getRequestHeaders().getFirst("Accept");
    if (!admits.test(call.getRequestHeaders())) {
      call.sendResponseHeaders(401, -1);
    } else if (path.endsWith("/missing")) {
      call.sendResponseHeaders(404, -1);
    } else if (isDown
        || path.equals(failingPath)
        || refusesLoads && accept.contains("spring-cloud")) {
      refusedLoads.incrementAndGet();
      call.sendResponseHeaders(503, -1);
    } else if (isMuster && accept.equals("text/event-stream")) {
      beforeStream.run();
      stream(call, path);
    } else {
      List<Object> sources = sources(path);
      if (isMuster) {
        call.getResponseHeaders().set("X-Muster-Config-Digest", digest(sources));
      }
      call.getResponseHeaders().set("Content-Type", "application/json");
      call.sendResponseHeaders(200, 0);
      Object body = Map.of("name", "any", "profiles", List.of(), "propertySources", sources);
      new ObjectMapper().writeValue(call.getResponseBody(), body);
    }
    call.close();
  }

  private List<Object> sources(String path) {
    String[] query = path.split("/");
    List<String> names = new ArrayList<>(List.of(query[0], "application"));
    for (String profile : query[1].split(",")) {
      names.add(0, query[0] + "-" + profile);
    }
    List<Object> sources = new ArrayList<>();
    for (String name : names) {
      Map<String, Object> values = files.get(name);
      // As in Git, a file has the same name under every label.
      values = query.length > 2 ? files.getOrDefault(query[2] + "/" + name, values) : values;
      if (values != null) {
        sources.add(new TreeMap<>(Map.of("name", name + ".yml", "source", new TreeMap<>(values))));
      }
    }
    return sources;
  }

  private static String digest(List<Object> sources) {
    return Integer.toHexString(sources.toString().hashCode());
  }

  private void stream(HttpExchange call, String path) throws IOException {
    call.getResponseHeaders().set("Content-Type", "text/event-stream; charset=utf-8");
    call.sendResponseHeaders(200, 0);
    OutputStream stream = call.getResponseBody();
    streams.add(path);
    try {
      for (String announced = null; !isDown && !threads.isShutdown(); ) {
        String digest = digest(sources(path));
        String event =
            digest.equals(announced)
                ? "event: ping\ndata: {}\n\n"
                : "event: config\ndata: {\"digest\":\"" + digest + "\"}\n\n";
        announced = digest;
        stream.write(event.getBytes(UTF_8));
        stream.flush();
        pings.incrementAndGet();
        LockSupport.parkNanos(20_000_000);
      }
    } finally {
      streams.remove(path);
    }
  }
}
