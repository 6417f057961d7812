package muster.spring;

import java.io.IOException;
import java.net.http.HttpClient;
import java.security.GeneralSecurityException;
import java.time.Duration;
import java.util.function.UnaryOperator;
import javax.net.ssl.SSLContext;

/**
 * Opens the stream on which a Config Server announces digests. The starter's own HTTP client is
 * preferred, because the config client's cannot end a read that is under way. That one is used when
 * only it gets in, as with a token or a certificate that the app's code adds.
 */
final class ConfigStreams {
  private final Scheduler scheduler;
  private HttpClient ownClient;

  ConfigStreams(Scheduler scheduler) {
    this.scheduler = scheduler;
  }

  EventStream open(ConfigQuery query, ConfigAnswer answer, Nodes.Route route) throws NoStream {
    Sender sender =
        route == Nodes.Route.OWN
            ? new JdkSender(ownClient(query), answer.server)
            : query.appSender(answer.server);
    return new EventStream(
        scheduler, sender, query.streamRequest(answer, route), ConfigStreams::admit);
  }

  private static void admit(int status, UnaryOperator<String> header) throws NoStream {
    if (status != 200) {
      throw ConfigQuery.refusal(status);
    }
    if (!String.valueOf(header.apply("Content-Type")).startsWith("text/event-stream")) {
      throw new NoStream("gave no stream, so let your proxy pass the Accept header on", true);
    }
  }

  private HttpClient ownClient(ConfigQuery query) throws NoStream {
    if (ownClient == null) {
      HttpClient.Builder builder =
          HttpClient.newBuilder()
              .version(HttpClient.Version.HTTP_1_1)
              .connectTimeout(Duration.ofMillis(Nodes.PATIENCE_MS));
      try {
        SSLContext tls = query.tls();
        ownClient = (tls == null ? builder : builder.sslContext(tls)).build();
      } catch (GeneralSecurityException | IOException error) {
        throw NoStream.of(error);
      }
    }
    return ownClient;
  }
}
