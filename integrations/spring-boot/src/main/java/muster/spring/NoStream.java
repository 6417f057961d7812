package muster.spring;

import java.io.IOException;
import java.net.http.HttpTimeoutException;
import java.util.concurrent.TimeoutException;

/** Why a node gave no stream, in words that are fit for a log. */
final class NoStream extends IOException {
  private static final long serialVersionUID = 1;

  /** The node is up and has declined, so asking again soon would bring the same answer. */
  final boolean isDeclined;

  NoStream(String reason, boolean isDeclined) {
    super(reason);
    this.isDeclined = isDeclined;
  }

  /** For an answer that is not a stream. */
  static NoStream ofStatus(int status) {
    String meaning =
        status == 401 || status == 403
            ? ", so check the app's credentials and their roles"
            : status >= 500 ? "" : " with no stream, as Java Eureka does";
    return new NoStream("answered " + status + meaning, status < 500);
  }

  /** Names only the kind of error, since a library's message may quote a URL or a token. */
  static NoStream of(Throwable error) {
    String kind = "";
    for (Throwable cause : Causes.of(error)) {
      if (cause instanceof NoStream) {
        return (NoStream) cause;
      }
      if (cause instanceof HttpTimeoutException || cause instanceof TimeoutException) {
        return silence();
      }
      if (kind.isEmpty() && cause instanceof IOException) {
        kind = cause.getClass().getSimpleName();
      }
    }
    kind = kind.isEmpty() ? error.getClass().getSimpleName() : kind;
    return new NoStream("failed with " + kind, false);
  }

  static NoStream silence() {
    return new NoStream("was silent, as when it is frozen or a proxy buffers its answer", false);
  }
}
