package muster.spring;

import java.util.LinkedHashMap;
import java.util.Map;
import org.springframework.cloud.config.environment.Environment;

/** What one Config Server has answered to the app's query. */
final class ConfigAnswer {
  final NodeUrl server;

  /** The name, profiles and label, below the server's URL. */
  final String path;

  /** It changes when the keys or values do. It is null unless the server is Muster. */
  final String digest;

  /** The keys and values of each property source, by its name. */
  final Map<String, Map<?, ?>> sources = new LinkedHashMap<>();

  /** It is false if the query is bootstrap's. */
  final boolean isImport;

  ConfigAnswer(NodeUrl server, String path, boolean isImport, String digest, Environment body) {
    this.isImport = isImport;
    this.server = server;
    this.path = path;
    this.digest = digest;
    body.getPropertySources().forEach(it -> sources.putIfAbsent(it.getName(), it.getSource()));
  }

  /** The URL that was asked, without its login. */
  String url() {
    return server + path;
  }
}
