package muster.spring;

import com.netflix.discovery.shared.transport.EurekaHttpClient;
import java.util.Optional;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeoutException;
import muster.spring.internals.EurekaInternals;

/**
 * Sends with the HTTP client inside the app's Eureka client, so that whatever the app has added to
 * it applies, such as a token, a client certificate or a proxy.
 */
final class AppSender implements Sender {
  /**
   * Some of these clients cannot end a request that a frozen node has not answered. The limit
   * leaves Eureka one of the five connections that Apache's client allows for a node.
   */
  private static final int MAX_REQUESTS = 4;

  private final Semaphore requests = new Semaphore(MAX_REQUESTS);
  private final Sender sender;

  private AppSender(Sender sender) {
    this.sender = sender;
  }

  /** It is empty for a transport that is not built on a known HTTP client. */
  static Optional<Sender> of(EurekaHttpClient outer, NodeUrl node) {
    // Netflix wraps its Jersey client in one that collects metrics.
    Object client = EurekaInternals.field(outer, "delegate").orElse(outer);
    return EurekaInternals.field(client, "restClient")
        .<Sender>map(it -> new RestClientSender(it, node))
        .or(
            () ->
                EurekaInternals.field(client, "restTemplate")
                    .map(it -> RestTemplateSender.of(it, node)))
        .or(
            () ->
                EurekaInternals.field(client, "webClient").map(it -> WebClientSender.of(it, node)))
        .or(
            () ->
                EurekaInternals.field(client, "jerseyClient").map(it -> JerseySender.of(it, node)))
        .map(AppSender::new);
  }

  @Override
  public void send(NodeRequest request, AnswerReader reader) throws Exception {
    if (!requests.tryAcquire()) {
      throw new TimeoutException();
    }
    try {
      sender.send(request, reader);
    } finally {
      requests.release();
    }
  }
}
