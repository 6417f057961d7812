package muster.spring;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.databind.JsonNode;
import java.util.HashMap;
import java.util.Map;

/** A request to a registry node. */
final class NodeRequest {
  final String method;

  /** The path and query, below the node's URL. */
  final String path;

  /** JSON, or null for no body. */
  final byte[] body;

  final Map<String, String> headers = new HashMap<>();

  NodeRequest(String method, String path) {
    this(method, path, null);
  }

  NodeRequest(String method, String path, JsonNode json) {
    this.method = method;
    this.path = path;
    body = json == null ? null : json.toString().getBytes(UTF_8);
    // An HTTP client that inflates an answer may hold back the events of a stream.
    headers.put("Accept-Encoding", "identity");
    if (json != null) {
      headers.put("Content-Type", "application/json");
    }
  }
}
