package muster.spring;

import com.netflix.discovery.EurekaClientConfig;
import com.netflix.discovery.endpoint.EndpointUtils;
import com.netflix.discovery.shared.resolver.EurekaEndpoint;
import com.netflix.discovery.shared.transport.EurekaHttpClient;
import java.io.IOException;
import java.net.http.HttpClient;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.TimeoutException;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.Supplier;
import java.util.stream.Collectors;

/** The registry's nodes as one Eureka client knows them, and the HTTP clients that reach them. */
final class Nodes {
  /** How long a node may take to begin its answer. */
  static final long PATIENCE_MS = 2000;

  private static final int MAX_NODES_ASKED = 10;
  private static final int MIN_ATTEMPTS = 3;
  private static final int MAX_ANSWER_BYTES = 1 << 20;

  /** Which HTTP client carries the starter's requests. */
  enum Route {
    /** The starter's own, which has the login in the URL and Eureka's TLS and proxy settings. */
    OWN,
    /** The one inside the app's Eureka client. */
    APP;

    Route other() {
      return this == OWN ? APP : OWN;
    }
  }

  /** The status and the body of a short answer. */
  static final class Answer {
    final int status;
    final byte[] body;

    Answer(int status, byte[] body) {
      this.status = status;
      this.body = body;
    }
  }

  private final Scheduler scheduler;
  private final EurekaClientConfig config;
  private final EurekaTransport transport;
  private final Supplier<HttpClient> ownClient;
  private final Map<NodeUrl, EurekaHttpClient> eurekaClients = new ConcurrentHashMap<>();
  private final Map<NodeUrl, Optional<Sender>> appSenders = new ConcurrentHashMap<>();
  private volatile List<NodeUrl> urls;
  private volatile NodeUrl preferred;
  private volatile Route route;

  Nodes(Scheduler scheduler, EurekaTransport transport, Supplier<HttpClient> ownClient) {
    this.scheduler = scheduler;
    config = transport.config;
    this.transport = transport;
    this.ownClient = ownClient;
    urls = config.shouldUseDnsForFetchingServiceUrls() ? List.of() : configuredUrls();
  }

  /**
   * Eureka's client is connecting to a node. The URLs are read again only if it is a new one, since
   * a client that a refresh does not rebuild keeps to its old nodes for minutes.
   */
  void noteConnection(EurekaEndpoint endpoint) {
    NodeUrl node = new NodeUrl(endpoint.getServiceUrl());
    if (urls.contains(node)) {
      return;
    }
    urls = config.shouldUseDnsForFetchingServiceUrls() ? List.of(node) : configuredUrls();
    eurekaClients.keySet().retainAll(urls);
    appSenders.keySet().retainAll(urls);
  }

  /** Later requests go to this node first, and by this route. */
  void noteStream(NodeUrl node, Route taken) {
    preferred = node;
    route = taken;
  }

  /** The route of the latest stream. It is null while the registry is not known to be Muster. */
  Route route() {
    return route;
  }

  /** The node of the latest stream comes first, and then those of the client's own zone. */
  List<NodeUrl> urls() {
    List<NodeUrl> ordered = new ArrayList<>(urls);
    int index = ordered.indexOf(preferred);
    if (index > 0) {
      ordered.add(0, ordered.remove(index));
    }
    return ordered;
  }

  /** The nodes that a request for all of them goes to. */
  List<NodeUrl> all() {
    return urls().stream().limit(MAX_NODES_ASKED).collect(Collectors.toList());
  }

  /**
   * The nodes to try in turn for a request that one of them must take. A short list is repeated,
   * since a URL may be a load balancer's that leads to a silent node only now and then.
   */
  List<NodeUrl> attempts() {
    List<NodeUrl> attempts = all();
    for (int n = 0; !attempts.isEmpty() && attempts.size() < MIN_ATTEMPTS; n++) {
      attempts.add(attempts.get(n));
    }
    return attempts;
  }

  /** It is empty if the starter cannot send through the app's kind of HTTP client. */
  Optional<Sender> sender(NodeUrl node, Route by) {
    return by == Route.OWN
        ? Optional.of(new JdkSender(ownClient.get(), node))
        : appSenders.computeIfAbsent(
            node, same -> AppSender.of(eurekaClient(node), () -> separateClient(node), node));
  }

  /** A client for Eureka's own requests, made as the app's Eureka client makes them. */
  EurekaHttpClient eurekaClient(NodeUrl node) {
    return eurekaClients.computeIfAbsent(
        node, same -> transport.factory.newClient(node.endpoint()));
  }

  /**
   * Sends a request by the stream's route, and by the other if its credentials are refused, since a
   * proxy may ask more of a write than of a read. A status of 500 or more is a failure.
   */
  CompletableFuture<Answer> ask(NodeUrl node, NodeRequest request, long timeoutMs) {
    Route first = route == null ? Route.OWN : route;
    return askBy(first, node, request, timeoutMs)
        .thenCompose(
            answer ->
                answer.status == 401 || answer.status == 403
                    ? askBy(first.other(), node, request, timeoutMs)
                    : CompletableFuture.completedFuture(answer));
  }

  private CompletableFuture<Answer> askBy(
      Route by, NodeUrl node, NodeRequest request, long timeoutMs) {
    AtomicReference<Answer> answer = new AtomicReference<>();
    Exchange exchange =
        new Exchange(
            scheduler,
            (same, reader) -> sender(node, by).orElseThrow().send(request, reader),
            request,
            (status, header, body) -> {
              if (status >= 500) {
                throw new IOException("The node answered " + status);
              }
              answer.set(new Answer(status, body.readNBytes(MAX_ANSWER_BYTES)));
            });
    scheduler.schedule(timeoutMs, () -> exchange.abort(new TimeoutException()));
    return exchange.done.thenApply(done -> answer.get());
  }

  /** Gives the first answer of any node. */
  CompletableFuture<Answer> askAny(NodeRequest request) {
    return Failover.first(
        scheduler, attempts(), PATIENCE_MS, node -> ask(node, request, PATIENCE_MS));
  }

  private EurekaHttpClient separateClient(NodeUrl node) {
    return transport.separateFactory.get().newClient(node.endpoint());
  }

  private List<NodeUrl> configuredUrls() {
    String[] zones = config.getAvailabilityZones(config.getRegion());
    String zone = zones != null && zones.length > 0 ? zones[0] : null;
    return EndpointUtils.getServiceUrlsFromConfig(config, zone, config.shouldPreferSameZoneEureka())
        .stream()
        .map(NodeUrl::new)
        .distinct()
        .collect(Collectors.toList());
  }
}
