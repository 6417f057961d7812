package interop;

import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeSet;
import java.util.stream.Collectors;
import org.springframework.cloud.client.ServiceInstance;
import org.springframework.cloud.client.discovery.DiscoveryClient;
import org.springframework.cloud.client.discovery.event.HeartbeatEvent;
import org.springframework.context.event.EventListener;
import org.springframework.web.bind.annotation.DeleteMapping;
import org.springframework.web.bind.annotation.GetMapping;
import org.springframework.web.bind.annotation.RestController;

/** Shows a test what this program's Eureka client knows. */
@RestController
public class RegistryView {
  public record Seen(String app, String host, int port, Map<String, String> metadata) {}

  /** `lost` names each application that was known at one refresh and missing at a later one. */
  public record History(int refreshes, Set<String> lost) {}

  private final DiscoveryClient discovery;
  private final Set<String> known = new HashSet<>();
  private final Set<String> lost = new TreeSet<>();
  private int refreshes;

  RegistryView(DiscoveryClient discovery) {
    this.discovery = discovery;
  }

  @GetMapping(path = "/view", produces = "application/json")
  List<Seen> view() {
    return discovery.getServices().stream()
        .flatMap(service -> discovery.getInstances(service).stream())
        .map(RegistryView::seen)
        .toList();
  }

  @GetMapping(path = "/history", produces = "application/json")
  synchronized History history() {
    return new History(refreshes, new TreeSet<>(lost));
  }

  @DeleteMapping("/history")
  synchronized void forgetLosses() {
    lost.clear();
  }

  /** Despite its name, Spring publishes this event after each successful fetch of the registry. */
  @EventListener(HeartbeatEvent.class)
  synchronized void refreshed() {
    Set<String> present = view().stream().map(Seen::app).collect(Collectors.toSet());
    known.stream().filter(app -> !present.contains(app)).forEach(lost::add);
    known.addAll(present);
    refreshes++;
  }

  private static Seen seen(ServiceInstance instance) {
    return new Seen(instance.getServiceId(), instance.getHost(), instance.getPort(), instance.getMetadata());
  }
}
