package muster.spring;

import com.fasterxml.jackson.databind.node.ArrayNode;
import com.fasterxml.jackson.databind.node.JsonNodeFactory;
import com.fasterxml.jackson.databind.node.ObjectNode;
import com.netflix.appinfo.InstanceInfo;
import com.netflix.appinfo.InstanceInfo.InstanceStatus;
import com.netflix.appinfo.InstanceInfo.PortType;
import com.netflix.discovery.EurekaClient;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Supplier;
import java.util.stream.Stream;

/**
 * Tells the registry of instances that do not answer. The registry checks each of them itself, so a
 * report of a healthy one does no harm.
 */
final class FailureReporter {
  private static final long SPACING_MS = 100;
  private static final int MAX_WAITING = 1000;
  private static final int MAX_IN_REQUEST = 100;

  private final Supplier<List<RegistryLink>> links;
  private final Map<Target, Optional<String>> waiting = new ConcurrentHashMap<>();
  private final Throttle sends;

  FailureReporter(Scheduler scheduler, Supplier<List<RegistryLink>> links) {
    this.links = links;
    sends = new Throttle(scheduler, this::sendSome);
  }

  /** Queues a report without blocking. The finding is what a probe has shown, or null. */
  void report(Target target, String finding) {
    if (waiting.size() < MAX_WAITING) {
      waiting.put(target, Optional.ofNullable(finding));
      sends.request(SPACING_MS);
    }
  }

  private void sendSome() {
    Map<Target, Optional<String>> batch = new HashMap<>();
    waiting.keySet().stream()
        .limit(MAX_IN_REQUEST)
        .forEach(it -> batch.put(it, waiting.remove(it)));
    for (RegistryLink link : links.get()) {
      if (link.client() != null && link.nodes.route() != null) {
        send(link, batch);
      }
    }
    if (!waiting.isEmpty()) {
      sends.request(SPACING_MS);
    }
  }

  /** A report that fails is not sent again, since the next follows in a second. */
  private static void send(RegistryLink link, Map<Target, Optional<String>> batch) {
    ObjectNode body = JsonNodeFactory.instance.objectNode();
    ArrayNode reports = body.putArray("instances");
    batch.forEach(
        (target, finding) ->
            listedAt(target, link.client())
                .limit(MAX_IN_REQUEST - reports.size())
                .forEach(
                    instance -> {
                      ObjectNode report = reports.addObject();
                      report.put("app", instance.getAppName()).put("instanceId", instance.getId());
                      finding.ifPresent(it -> report.put("finding", it));
                    }));
    if (reports.size() > 0) {
      NodeRequest request = new NodeRequest("POST", "muster/failure-reports", body);
      link.nodes.askAny(request).exceptionally(error -> null).join();
    }
  }

  /**
   * Finds the listed instances by their address, because Gateway's servlet edition does not give a
   * listener the instance's id.
   */
  private static Stream<InstanceInfo> listedAt(Target target, EurekaClient client) {
    return Stream.ofNullable(target.service)
        .map(client.getApplications()::getRegisteredApplications)
        .filter(Objects::nonNull)
        .flatMap(application -> application.getInstancesAsIsFromEureka().stream())
        .filter(it -> it.getStatus() == InstanceStatus.UP)
        .filter(it -> Objects.equals(it.getHostName(), target.host) && portOf(it) == target.port);
  }

  private static int portOf(InstanceInfo instance) {
    return instance.isPortEnabled(PortType.SECURE) ? instance.getSecurePort() : instance.getPort();
  }
}
