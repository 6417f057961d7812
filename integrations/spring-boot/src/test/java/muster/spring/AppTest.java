package muster.spring;

import static muster.spring.Waiting.eventually;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.ExtendWith;
import org.springframework.boot.WebApplicationType;
import org.springframework.boot.autoconfigure.EnableAutoConfiguration;
import org.springframework.boot.builder.SpringApplicationBuilder;
import org.springframework.boot.test.system.CapturedOutput;
import org.springframework.boot.test.system.OutputCaptureExtension;
import org.springframework.cloud.client.discovery.DiscoveryClient;
import org.springframework.cloud.context.refresh.ContextRefresher;
import org.springframework.context.ConfigurableApplicationContext;
import org.springframework.core.env.MapPropertySource;
import org.springframework.core.env.StandardEnvironment;

/** Runs a real Spring Cloud app with the starter, against a stub of the registry. */
@Timeout(60)
@ExtendWith(OutputCaptureExtension.class)
abstract class AppTest {
  static final String URLS = "eureka.client.service-url.defaultZone";
  static final String ID = "eureka.instance.instance-id";

  @EnableAutoConfiguration
  static class App {}

  final Map<String, Object> settings = new ConcurrentHashMap<>();

  /** Unlike the settings, these are still there when a refresh reads the app's imports again. */
  final List<String> arguments = new ArrayList<>();

  StubRegistry registry;
  StubRegistry other;
  ConfigurableApplicationContext app;

  @BeforeEach
  void startRegistries() throws IOException {
    registry = new StubRegistry();
    other = new StubRegistry();
    settings.put(URLS, registry.url());
    settings.put(ID, "shop-1");
    settings.put("spring.application.name", "shop");
    settings.put("spring.main.banner-mode", "off");
    settings.put("spring.cloud.inetutils.ignored-interfaces", ".*");
    settings.put("eureka.instance.hostname", "127.0.0.1");
    settings.put("muster.client.drain-period", "0");
    // An Eureka client that is shut down waits for its next replication, for up to three seconds.
    settings.put("eureka.client.initial-instance-info-replication-interval-seconds", "1");
    settings.put("eureka.client.instance-info-replication-interval-seconds", "1");
  }

  @AfterEach
  void stopAll() {
    if (app != null) {
      app.close();
    }
    registry.close();
    other.close();
  }

  void start(Class<?>... more) {
    StandardEnvironment environment = new StandardEnvironment();
    environment.getPropertySources().addFirst(new MapPropertySource("test", settings));
    app =
        new SpringApplicationBuilder(App.class)
            .sources(more)
            .web(WebApplicationType.NONE)
            .environment(environment)
            .registerShutdownHook(false)
            .run(arguments.toArray(String[]::new));
  }

  /** Starts the app, and waits until it is registered and its only stream names it. */
  void startListed(Class<?>... more) {
    start(more);
    expectStream(registry, "shop-1");
    eventually(() -> assertThat(registry.writes).contains("shop-1 UP"));
    eventually(() -> assertThat(app.getBean(Presence.class).wasListed()).isTrue());
  }

  void refresh() {
    app.getBean(ContextRefresher.class).refresh();
  }

  List<String> services() {
    return app.getBean(DiscoveryClient.class).getServices();
  }

  static void expectStream(StubRegistry at, String id) {
    eventually(() -> assertThat(at.streams.values()).containsExactly("app=SHOP&id=" + id));
  }

  static Stream<String> warnings(CapturedOutput log) {
    return log.getOut().lines().filter(line -> line.contains("WARN") && line.contains("muster"));
  }
}
