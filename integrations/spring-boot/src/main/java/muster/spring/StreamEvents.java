package muster.spring;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.netflix.appinfo.InstanceInfo;
import com.netflix.discovery.converters.EurekaJacksonCodec;
import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.apache.commons.logging.Log;
import org.apache.commons.logging.LogFactory;

/** Applies the stream's events to the copy, and remembers the position from which to resume. */
final class StreamEvents {
  private static final Log LOG = LogFactory.getLog(StreamEvents.class);
  private static final ObjectMapper JSON = new ObjectMapper();
  private static final long PING_OVERDUE_MS = 1500;

  /** What a stream asks of its reader. No method may block. */
  interface Listener {
    /** The copy has changed. */
    void changed();

    /** This node asks for a heartbeat. */
    void renew(NodeUrl node);

    /** The nodes cannot learn through the stream that this instance lives. */
    void renewEverywhere();
  }

  private final EurekaJacksonCodec codec = new EurekaJacksonCodec();
  private final RegistryCopy copy;
  private final Listener listener;
  private String position;

  /** The instances of a snapshot that is not complete yet, or null. */
  private Map<List<String>, InstanceInfo> snapshot;

  StreamEvents(RegistryCopy copy, Listener listener) {
    this.copy = copy;
    this.listener = listener;
  }

  /** The value for {@code Last-Event-ID}, or null. */
  String position() {
    return position;
  }

  /** Reads until the stream fails. {@code onSynced} runs when the copy has caught up. */
  void follow(EventStream stream, NodeUrl node, long patienceMs, Runnable onSynced)
      throws IOException, InterruptedException {
    EventStream.Event hello = require(stream.poll(patienceMs));
    JsonNode greeting = JSON.readTree(hello.data);
    long keepAliveMs = greeting.path("keepAliveMs").asLong();
    snapshot = greeting.path("start").asText().equals("resumed") ? null : new HashMap<>();
    long silenceMs = 3 * keepAliveMs;
    long overdueMs = Math.min(keepAliveMs + PING_OVERDUE_MS, silenceMs);
    while (true) {
      EventStream.Event event = stream.poll(overdueMs);
      if (event == null) {
        listener.renewEverywhere();
        event = require(stream.poll(silenceMs - overdueMs));
      }
      apply(event, node, onSynced);
      if (snapshot == null && event.id != null) {
        position = event.id;
      }
    }
  }

  private void apply(EventStream.Event event, NodeUrl node, Runnable onSynced) throws IOException {
    switch (event.type) {
      case "renew":
        if (JSON.readTree(event.data).path("everywhere").asBoolean()) {
          listener.renewEverywhere();
        } else {
          listener.renew(node);
        }
        break;
      case "snapshot":
        JSON.readTree(event.data).forEach(item -> put(item, decode(item)));
        break;
      case "put":
        JsonNode item = JSON.readTree(event.data);
        put(item, decode(item));
        break;
      case "remove":
        put(JSON.readTree(event.data), null);
        break;
      case "synced":
        if (snapshot != null) {
          copy.replace(snapshot);
          snapshot = null;
        }
        onSynced.run();
        break;
      default:
        // A ping only shows that the link works, and a later release may add other events.
    }
  }

  private void put(JsonNode names, InstanceInfo instance) {
    List<String> key = List.of(names.path("app").asText(), names.path("instanceId").asText());
    if (snapshot != null) {
      snapshot.put(key, instance);
    } else {
      copy.put(key, instance);
      listener.changed();
    }
  }

  /** Gives null for an instance that cannot be read, so that it harms only itself. */
  private InstanceInfo decode(JsonNode item) {
    byte[] document = ("{\"instance\":" + item + "}").getBytes(UTF_8);
    try {
      return codec.readValue(InstanceInfo.class, new ByteArrayInputStream(document));
    } catch (IOException | RuntimeException error) {
      LOG.warn("Skipped an instance that cannot be read: " + item.path("instanceId"));
      return null;
    }
  }

  private static EventStream.Event require(EventStream.Event event) throws NoStream {
    if (event == null) {
      throw NoStream.silence();
    }
    return event;
  }
}
