package muster.spring;

import com.netflix.discovery.EurekaClientConfig;
import java.net.InetSocketAddress;
import java.net.ProxySelector;
import java.net.http.HttpClient;
import java.time.Duration;
import java.util.Arrays;
import java.util.List;
import javax.net.ssl.SSLContext;
import org.springframework.util.StringUtils;

/**
 * Makes the starter's own HTTP client. Before Java 21 such a client cannot be closed, so the one
 * from before a refresh is used again while its settings are the same.
 */
final class OwnClients {
  private List<Object> settings;
  private HttpClient client;

  /** Gives a client with the proxy and the TLS context of Eureka's. The context may be null. */
  synchronized HttpClient get(EurekaClientConfig config, SSLContext tls) {
    String host = config.getProxyHost();
    String port = config.getProxyPort();
    List<Object> wanted = Arrays.asList(tls, host, port);
    if (!wanted.equals(settings)) {
      HttpClient.Builder builder =
          HttpClient.newBuilder()
              .version(HttpClient.Version.HTTP_1_1)
              .connectTimeout(Duration.ofMillis(Nodes.PATIENCE_MS));
      if (tls != null) {
        builder.sslContext(tls);
      }
      if (StringUtils.hasText(host) && StringUtils.hasText(port)) {
        builder.proxy(ProxySelector.of(new InetSocketAddress(host, Integer.parseInt(port))));
      }
      client = builder.build();
      settings = wanted;
    }
    return client;
  }
}
