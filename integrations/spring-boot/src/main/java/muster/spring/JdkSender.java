package muster.spring;

import java.io.IOException;
import java.io.InputStream;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpRequest.BodyPublishers;
import java.net.http.HttpResponse;
import java.net.http.HttpResponse.BodyHandlers;
import java.time.Duration;

/** Sends with the starter's own HTTP client, whose requests can be ended at any moment. */
final class JdkSender implements Sender {
  private final HttpClient http;
  private final NodeUrl node;

  JdkSender(HttpClient http, NodeUrl node) {
    this.http = http;
    this.node = node;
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
