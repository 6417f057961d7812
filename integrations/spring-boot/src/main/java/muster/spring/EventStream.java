package muster.spring;

import java.io.IOException;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse.BodySubscribers;
import java.util.HashMap;
import java.util.Map;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Flow;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.TimeUnit;

/** One stream of Server-Sent Events. It reads a line ahead at most. */
final class EventStream implements Flow.Subscriber<String>, AutoCloseable {
  /** The node answered, but has no stream for this client. */
  static final class NotOffered extends IOException {
    private static final long serialVersionUID = 1;

    NotOffered(int status) {
      super("it answered " + status + " with no stream");
    }
  }

  /** Each is a line or an IOException. */
  private final BlockingQueue<Object> lines = new LinkedBlockingQueue<>();

  private final CompletableFuture<Flow.Subscription> subscription = new CompletableFuture<>();

  EventStream(HttpClient http, HttpRequest request) {
    http.sendAsync(
            request,
            head -> {
              int status = head.statusCode();
              if (status != 200 || !head.headers().allValues("x-muster-watch").contains("1")) {
                lines.add(
                    status >= 500 ? new IOException("status " + status) : new NotOffered(status));
              }
              return BodySubscribers.fromLineSubscriber(this);
            })
        .whenComplete((response, error) -> lines.add(new IOException("the stream ended", error)));
  }

  /**
   * The fields of the next event. A silence of {@code overdueMs} is reported, and may still end.
   */
  Map<String, String> next(long overdueMs, Runnable onOverdue, long silenceMs)
      throws IOException, InterruptedException {
    Map<String, String> fields = new HashMap<>();
    while (true) {
      Object line = lines.poll(Math.min(overdueMs, silenceMs), TimeUnit.MILLISECONDS);
      if (line == null) {
        onOverdue.run();
        line = lines.poll(silenceMs - overdueMs, TimeUnit.MILLISECONDS);
      }
      if (!(line instanceof String)) {
        throw line == null ? new IOException("the stream fell silent") : (IOException) line;
      }
      subscription.join().request(1);
      String[] field = ((String) line).split(": ?", 2);
      if (field.length == 2) {
        fields.put(field[0], field[1]);
      } else if (fields.containsKey("event")) {
        return fields;
      }
    }
  }

  @Override
  public void close() {
    lines.add(new IOException("the stream was closed"));
    subscription.thenAccept(Flow.Subscription::cancel);
  }

  @Override
  public void onSubscribe(Flow.Subscription given) {
    subscription.complete(given);
    given.request(1);
  }

  @Override
  public void onNext(String line) {
    lines.add(line);
  }

  @Override
  public void onError(Throwable error) {
    lines.add(new IOException(error));
  }

  @Override
  public void onComplete() {
    close();
  }
}
