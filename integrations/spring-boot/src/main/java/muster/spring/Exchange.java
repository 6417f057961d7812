package muster.spring;

import java.io.IOException;
import java.io.InputStream;
import java.lang.reflect.Method;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Future;
import org.apache.commons.logging.LogFactory;
import org.springframework.util.ClassUtils;

/** One request and its answer, on a thread of their own, which another thread can end. */
final class Exchange {
  /** Completes when the reader has returned, and fails with whatever prevented that. */
  final CompletableFuture<Void> done = new CompletableFuture<>();

  private final Scheduler scheduler;
  private final Future<?> task;
  private volatile InputStream openBody;

  Exchange(Scheduler scheduler, Sender sender, NodeRequest request, Sender.AnswerReader reader) {
    this.scheduler = scheduler;
    task = scheduler.run(() -> send(sender, request, reader));
  }

  /** Ends the exchange with this error, unless it is over. */
  void abort(Throwable reason) {
    if (done.completeExceptionally(reason)) {
      task.cancel(true);
      // Closing may block for as long as a read does.
      scheduler.run(() -> discard(openBody));
    }
  }

  private void send(Sender sender, NodeRequest request, Sender.AnswerReader reader) {
    try {
      sender.send(
          request,
          (status, header, body) -> {
            openBody = body;
            try {
              if (!done.isDone()) {
                reader.read(status, header, body);
              }
            } finally {
              discard(body);
            }
          });
      done.complete(null);
    } catch (Exception | LinkageError error) {
      done.completeExceptionally(error);
    }
  }

  /**
   * Apache's client closes a body by reading it to its end, which a stream never reaches. Its
   * versions 4 and 5 each have a public method that drops the connection instead.
   */
  private static void discard(InputStream body) {
    if (body == null) {
      return;
    }
    try {
      for (String name : List.of("abortConnection", "abort")) {
        Method abort = ClassUtils.getMethodIfAvailable(body.getClass(), name, new Class<?>[0]);
        if (abort != null) {
          abort.invoke(body);
        }
      }
      body.close();
    } catch (IOException | ReflectiveOperationException | RuntimeException error) {
      LogFactory.getLog(Exchange.class).trace("A connection had failed before it was closed.");
    }
  }
}
