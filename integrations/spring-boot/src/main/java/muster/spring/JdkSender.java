package muster.spring;

import com.netflix.discovery.EurekaClientConfig;
import java.io.IOException;
import java.io.InputStream;
import java.net.InetSocketAddress;
import java.net.ProxySelector;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpRequest.BodyPublishers;
import java.net.http.HttpResponse;
import java.net.http.HttpResponse.BodyHandlers;
import java.time.Duration;
import javax.net.ssl.SSLContext;
import org.springframework.util.StringUtils;

/** Sends with the starter's own HTTP client, whose requests can be ended at any moment. */
final class JdkSender implements Sender {
  private final HttpClient http;
  private final NodeUrl node;

  JdkSender(HttpClient http, NodeUrl node) {
    this.http = http;
    this.node = node;
  }

  /** Makes a client with the TLS context and the proxy of Eureka's. The context may be null. */
  static HttpClient clientFor(EurekaClientConfig config, SSLContext tls) {
    HttpClient.Builder builder =
        HttpClient.newBuilder()
            .version(HttpClient.Version.HTTP_1_1)
            .connectTimeout(Duration.ofMillis(Nodes.PATIENCE_MS));
    if (tls != null) {
      builder.sslContext(tls);
    }
    if (StringUtils.hasText(config.getProxyHost()) && StringUtils.hasText(config.getProxyPort())) {
      int port = Integer.parseInt(config.getProxyPort());
      builder.proxy(ProxySelector.of(new InetSocketAddress(config.getProxyHost(), port)));
    }
    return builder.build();
  }

  @Override
  public void send(NodeRequest request, AnswerReader reader)
      throws IOException, InterruptedException {
    HttpRequest.Builder builder =
        HttpRequest.newBuilder(node.resolve(request.path))
            .timeout(Duration.ofMillis(Nodes.PATIENCE_MS))
            .method(
                request.method,
                request.body == null
                    ? BodyPublishers.noBody()
                    : BodyPublishers.ofByteArray(request.body));
    request.headers.forEach(builder::header);
    node.authorization().ifPresent(login -> builder.header("Authorization", login));
    HttpResponse<InputStream> response = http.send(builder.build(), BodyHandlers.ofInputStream());
    reader.read(
        response.statusCode(),
        name -> response.headers().firstValue(name).orElse(null),
        response.body());
  }
}
