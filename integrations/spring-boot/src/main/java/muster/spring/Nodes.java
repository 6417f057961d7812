package muster.spring;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.netflix.discovery.AbstractDiscoveryClientOptionalArgs;
import com.netflix.discovery.EurekaClientConfig;
import com.netflix.discovery.endpoint.EndpointUtils;
import java.net.InetSocketAddress;
import java.net.ProxySelector;
import java.net.URI;
import java.net.URLEncoder;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpRequest.BodyPublishers;
import java.net.http.HttpResponse.BodyHandlers;
import java.time.Duration;
import java.util.Base64;
import java.util.List;
import java.util.stream.Collectors;

/** The registry's nodes, reached with the URLs, login, TLS and proxy of the Eureka client. */
final class Nodes {
  static final Duration PATIENCE = Duration.ofSeconds(2);
  private static final Duration ATTEMPT_PATIENCE = Duration.ofMillis(800);
  private static final int RENEW_ATTEMPTS = 3;
  private static final int MAX_NODES = 10;

  final HttpClient http;
  private final EurekaClientConfig config;

  Nodes(EurekaClientConfig config, AbstractDiscoveryClientOptionalArgs<?> args) {
    this.config = config;
    HttpClient.Builder builder =
        HttpClient.newBuilder().version(HttpClient.Version.HTTP_1_1).connectTimeout(PATIENCE);
    if (args != null) {
      args.getSSLContext().ifPresent(builder::sslContext);
    }
    if (config.getProxyHost() != null && config.getProxyPort() != null) {
      int port = Integer.parseInt(config.getProxyPort());
      builder.proxy(ProxySelector.of(new InetSocketAddress(config.getProxyHost(), port)));
    }
    http = builder.build();
  }

  /** Those of the client's own zone come first. Each ends with a slash. */
  List<String> urls() {
    String[] zones = config.getAvailabilityZones(config.getRegion());
    String zone = zones.length > 0 ? zones[0] : null;
    return EndpointUtils.getServiceUrlsFromConfig(config, zone, config.shouldPreferSameZoneEureka())
        .stream()
        .map(url -> url.trim().replaceFirst("/*$", "/"))
        .collect(Collectors.toList());
  }

  /** Sends each node a heartbeat, and waits for none of them. */
  void renewEverywhere(String app, String id) {
    String path = "apps/" + segment(app) + "/" + segment(id);
    urls().stream()
        .limit(MAX_NODES)
        .forEach(url -> renew(request(url, path).PUT(BodyPublishers.noBody()), RENEW_ATTEMPTS));
  }

  /**
   * It tries again, since the URL may be a load balancer's that leads to a silent node only now and
   * then.
   */
  private void renew(HttpRequest.Builder request, int attemptsLeft) {
    HttpRequest heartbeat = request.timeout(attemptsLeft > 1 ? ATTEMPT_PATIENCE : PATIENCE).build();
    http.sendAsync(heartbeat, BodyHandlers.discarding())
        .whenComplete(
            (response, error) -> {
              if (attemptsLeft > 1 && (error != null || response.statusCode() >= 500)) {
                renew(request, attemptsLeft - 1);
              }
            });
  }

  private static String segment(String text) {
    return URLEncoder.encode(text, UTF_8).replace("+", "%20");
  }

  static HttpRequest.Builder request(String url, String path) {
    String login = URI.create(url).getUserInfo();
    HttpRequest.Builder request = HttpRequest.newBuilder(URI.create(withoutLogin(url) + path));
    if (login != null) {
      request.header(
          "Authorization", "Basic " + Base64.getEncoder().encodeToString(login.getBytes(UTF_8)));
    }
    return request.timeout(PATIENCE);
  }

  static String withoutLogin(String url) {
    return url.replaceFirst("//.*@", "//");
  }
}
