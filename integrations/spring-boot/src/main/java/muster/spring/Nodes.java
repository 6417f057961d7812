package muster.spring;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.netflix.discovery.AbstractDiscoveryClientOptionalArgs;
import com.netflix.discovery.EurekaClientConfig;
import com.netflix.discovery.endpoint.EndpointUtils;
import java.net.InetSocketAddress;
import java.net.ProxySelector;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.time.Duration;
import java.util.Base64;
import java.util.List;
import java.util.stream.Collectors;

/** The registry's nodes, reached with the URLs, login, TLS and proxy of the Eureka client. */
final class Nodes {
  static final Duration PATIENCE = Duration.ofSeconds(2);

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
