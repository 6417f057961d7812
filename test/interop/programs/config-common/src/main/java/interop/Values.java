package interop;

import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.atomic.AtomicInteger;
import org.springframework.cloud.context.scope.refresh.RefreshScopeRefreshedEvent;
import org.springframework.context.event.EventListener;
import org.springframework.core.env.Environment;
import org.springframework.web.bind.annotation.GetMapping;
import org.springframework.web.bind.annotation.RequestParam;
import org.springframework.web.bind.annotation.RestController;

/** Shows the values that the app has now, and how often it has been refreshed. */
@RestController
class Values {
  private final Environment environment;
  private final AtomicInteger refreshes = new AtomicInteger();

  Values(Environment environment) {
    this.environment = environment;
  }

  @GetMapping("/values")
  Map<String, String> values(@RequestParam("key") List<String> keys) {
    Map<String, String> values = new LinkedHashMap<>();
    keys.forEach(key -> values.put(key, environment.getProperty(key)));
    return values;
  }

  @GetMapping("/refreshes")
  int refreshes() {
    return refreshes.get();
  }

  @EventListener(RefreshScopeRefreshedEvent.class)
  void countRefresh() {
    refreshes.incrementAndGet();
  }
}
