package muster.spring;

import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.util.Iterator;
import java.util.stream.Stream;
import org.springframework.core.io.buffer.DataBuffer;
import org.springframework.core.io.buffer.DataBufferUtils;
import org.springframework.http.HttpMethod;
import org.springframework.http.ResponseEntity;
import org.springframework.web.reactive.function.client.WebClient;
import reactor.core.publisher.Flux;
import reactor.core.publisher.Mono;

/** Sends with the {@code WebClient} that {@code eureka.client.webclient.enabled} selects. */
final class WebClientSender implements Sender {
  private final WebClient client;
  private final NodeUrl node;

  private WebClientSender(WebClient client, NodeUrl node) {
    this.client = client;
    this.node = node;
  }

  static Sender of(Object client, NodeUrl node) {
    return new WebClientSender((WebClient) client, node);
  }

  @Override
  public void send(NodeRequest request, AnswerReader reader) throws IOException {
    WebClient.RequestBodySpec outgoing =
        client
            .method(HttpMethod.valueOf(request.method))
            .uri(node.resolve(request.path))
            .headers(headers -> request.headers.forEach(headers::set));
    if (request.body != null) {
      outgoing.bodyValue(request.body);
    }
    ResponseEntity<Flux<DataBuffer>> response =
        outgoing
            .retrieve()
            .onRawStatus(status -> true, answer -> Mono.empty())
            .toEntityFlux(DataBuffer.class)
            .block();
    reader.read(
        SpringAnswers.statusOf(ResponseEntity.class, response),
        response.getHeaders()::getFirst,
        new FluxInput(response.getBody()));
  }

  /** A body that is read by blocking. Closing it cancels the response. */
  private static final class FluxInput extends InputStream {
    private final Stream<byte[]> chunks;
    private final Iterator<byte[]> next;
    private ByteArrayInputStream chunk = new ByteArrayInputStream(new byte[0]);

    FluxInput(Flux<DataBuffer> body) {
      chunks = body.map(FluxInput::bytesOf).toStream(1);
      next = chunks.iterator();
    }

    @Override
    public int read() {
      return advance().read();
    }

    @Override
    public int read(byte[] target, int offset, int length) {
      return advance().read(target, offset, length);
    }

    @Override
    public void close() {
      chunks.close();
    }

    private ByteArrayInputStream advance() {
      while (chunk.available() == 0 && next.hasNext()) {
        chunk = new ByteArrayInputStream(next.next());
      }
      return chunk;
    }

    private static byte[] bytesOf(DataBuffer buffer) {
      byte[] bytes = new byte[buffer.readableByteCount()];
      buffer.read(bytes);
      DataBufferUtils.release(buffer);
      return bytes;
    }
  }
}
