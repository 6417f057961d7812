package muster.spring;

import com.netflix.discovery.shared.transport.EurekaHttpClient;
import java.util.Optional;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeoutException;
import java.util.function.Supplier;
import muster.spring.internals.EurekaInternals;

/**
 * Sends with the kind of HTTP client that is inside the app's Eureka client, so that whatever the
 * app has added to it applies, such as a token, a client certificate or a proxy.
 *
 * <p>A blocking client cannot end a request that has no answer yet, and a few of those would fill
 * its pool of connections. So each client carries one request at a time, and none is Eureka's own.
 */
final class AppSender implements Sender {
  /**
   * An unanswered request lasts until Spring's read timeout of three minutes. This limit leaves
   * room for a new attempt every few seconds meanwhile.
   */
  private static final int MAX_REQUESTS = 64;

  private static final int MAX_IDLE = 2;

  private final Semaphore requests = new Semaphore(MAX_REQUESTS);
  private final BlockingQueue<Sender> idle = new LinkedBlockingQueue<>(MAX_IDLE);
  private final Supplier<Sender> newSender;

  private AppSender(Supplier<Sender> newSender) {
    this.newSender = newSender;
  }

  /**
   * It is empty for a transport that is not built on a known HTTP client. {@code shared} has the
   * connections of the app's Eureka client, and {@code separate} makes a client with its own.
   */
  static Optional<Sender> of(
      EurekaHttpClient shared, Supplier<EurekaHttpClient> separate, NodeUrl node) {
    if (blocking(shared, node).isPresent()) {
      return Optional.of(new AppSender(() -> blocking(separate.get(), node).orElseThrow()));
    }
    // WebClient can cancel a request and Jersey times one out soon, so each of them is shared.
    // Netflix wraps its Jersey client in another that collects metrics.
    Object client = EurekaInternals.field(shared, "delegate").orElse(shared);
    return EurekaInternals.field(client, "webClient")
        .map(it -> WebClientSender.of(it, node))
        .or(
            () ->
                EurekaInternals.field(client, "jerseyClient").map(it -> JerseySender.of(it, node)))
        .map(sender -> new AppSender(() -> sender));
  }

  @Override
  public void send(NodeRequest request, AnswerReader reader) throws Exception {
    if (!requests.tryAcquire()) {
      throw new TimeoutException();
    }
    Sender sender = idle.poll();
    try {
      sender = sender == null ? newSender.get() : sender;
      sender.send(request, reader);
    } finally {
      if (sender != null) {
        idle.offer(sender);
      }
      requests.release();
    }
  }

  private static Optional<Sender> blocking(EurekaHttpClient client, NodeUrl node) {
    return EurekaInternals.field(client, "restClient")
        .<Sender>map(it -> new RestClientSender(it, node))
        .or(
            () ->
                EurekaInternals.field(client, "restTemplate")
                    .map(it -> RestTemplateSender.of(it, node)));
  }
}
