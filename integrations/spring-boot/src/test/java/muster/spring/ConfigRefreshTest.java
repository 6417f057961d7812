package muster.spring;

import static muster.spring.Waiting.eventually;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.netflix.discovery.EurekaClient;
import java.io.IOException;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.concurrent.atomic.AtomicInteger;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;
import org.springframework.aop.framework.Advised;
import org.springframework.boot.ApplicationRunner;
import org.springframework.boot.BootstrapContext;
import org.springframework.boot.context.event.ApplicationStartedEvent;
import org.springframework.boot.context.properties.ConfigurationProperties;
import org.springframework.boot.test.system.CapturedOutput;
import org.springframework.cloud.context.scope.refresh.RefreshScopeRefreshedEvent;
import org.springframework.context.ApplicationContext;
import org.springframework.context.annotation.Bean;
import org.springframework.context.event.EventListener;
import org.springframework.web.client.RestTemplate;

class ConfigRefreshTest extends AppTest {
  private static StubConfigServer server;

  @ConfigurationProperties("shop")
  static class Shop {
    final AtomicInteger refreshes = new AtomicInteger();
    volatile int limit;
    volatile String greeting;

    public void setGreeting(String greeting) {
      this.greeting = greeting;
    }

    public void setLimit(int limit) {
      this.limit = limit;
    }

    @EventListener(RefreshScopeRefreshedEvent.class)
    void count() {
      refreshes.incrementAndGet();
    }
  }

  static class EditsWhileStarting {
    @Bean
    ApplicationRunner edit() {
      return args -> server.files.put("shop", Map.of("shop.limit", 2));
    }
  }

  /** Adds a token to the config client's HTTP client, as a bootstrapper of the app's would. */
  static class TokenInCode {
    @EventListener(ApplicationStartedEvent.class)
    void addToken(ApplicationStartedEvent event) {
      ApplicationContext context = event.getApplicationContext();
      context
          .getBean(BootstrapContext.class)
          .get(RestTemplate.class)
          .getInterceptors()
          .add(
              (request, body, next) -> {
                request.getHeaders().setBearerAuth("s3cret");
                return next.execute(request, body);
              });
      server.admits = headers -> "Bearer s3cret".equals(headers.getFirst("Authorization"));
    }
  }

  @BeforeEach
  void startServer() throws IOException {
    server = new StubConfigServer();
    server.files.put("shop", Map.of("shop.limit", 1));
    settings.put(ConfigFollowing.KEY, "true");
    set("spring.application.name=shop", "spring.main.banner-mode=off", URLS + "=" + registry.url());
  }

  @AfterEach
  void stopServer() {
    if (app != null) {
      app.close();
    }
    server.close();
  }

  @ParameterizedTest
  @ValueSource(strings = {"import", "uri", "bootstrap"})
  void refreshesOnlyForItsOwnValuesAndStaysListed(String way, CapturedOutput log) {
    server.admits =
        headers ->
            "Basic YWRtaW46czNjcmV0".equals(headers.getFirst("Authorization"))
                && List.of("a").equals(headers.get("X-Tenant"));
    server.files.put("shop-default", Map.of("early", true));
    server.files.put("shop-eu", Map.of("rate", 1.5, "empty", "", "big", 1L << 40));
    server.files.put("application", Map.of("spring.config.activate.on-cloud-platform", "heroku"));
    set("spring.profiles.active=prod,eu", "spring.cloud.config.label=missing,release/1");
    set("spring.cloud.config.headers.X-Tenant=a");
    use(way, server.url().replace("//", "//admin:s3cret@"));
    startListed(Shop.class);
    eventually(() -> assertThat(server.streams).containsExactly("shop/prod,eu/release(_)1"));
    server.files.put("orders", Map.of("shop.limit", 9));
    awaitQuiet();
    assertThat(shop().refreshes).hasValue(0);

    registry.writes.clear();
    expectEditToArrive(2);
    awaitQuiet();
    assertThat(shop().refreshes).hasValue(1);
    eventually(() -> assertThat(registry.writes).containsOnly("shop-1 UP"));
    assertThat(warnings(log)).isEmpty();
    assertThat(log.getOut().lines().filter(line -> line.contains("muster")))
        .noneMatch(line -> line.contains("s3cret"));
  }

  @Test
  void missesNoEditBeforeTheStreamOrWhileItIsDown() {
    use("import", server.url());
    start(Shop.class, EditsWhileStarting.class);
    eventually(() -> assertThat(shop().limit).isEqualTo(2));
    awaitQuiet();
    goDown();
    server.isDown = false;
    awaitQuiet();
    assertThat(shop().refreshes).hasValue(1);

    goDown();
    server.files.put("shop", Map.of("shop.limit", 3));
    server.isDown = false;
    eventually(() -> assertThat(shop().limit).isEqualTo(3));
  }

  @Test
  void catchesUpAfterStartingWithoutItsOptionalServer() {
    server.isDown = true;
    use("optional", server.url());
    start(Shop.class);
    server.isDown = false;
    eventually(() -> assertThat(shop().limit).isEqualTo(1));
  }

  @ParameterizedTest
  @CsvSource({"optional, false", "import, true", "bootstrap, false", "bootstrap, true"})
  void keepsOldValuesAndRetriesWhenSpringCannotLoad(
      String way, boolean failsFast, CapturedOutput log) {
    use(way, server.url());
    set("spring.cloud.config.fail-fast=" + failsFast);
    start(Shop.class);
    server.refusesLoads = true;
    server.files.put("shop", Map.of("shop.limit", 2));
    eventually(() -> assertThat(warnings(log)).singleElement().asString().contains("old values"));
    assertThat(value("shop.limit")).isEqualTo("1");
    server.refusesLoads = false;
    eventually(() -> assertThat(shop().limit).isEqualTo(2));
  }

  @Test
  void undoesRefreshWithValueThatCannotBeBound(CapturedOutput log) {
    server.files.put("shop", Map.of("shop.greeting", "old", "shop.limit", 1));
    use("import", server.url());
    start(Shop.class);
    server.files.put("shop", Map.of("shop.greeting", "new", "shop.limit", "s3cret"));
    eventually(() -> assertThat(warnings(log)).singleElement().asString().contains("shop.limit"));
    eventually(() -> assertThat(value("shop.limit") + shop().greeting).isEqualTo("1old"));
    assertThat(log).doesNotContain("s3cret");
    expectEditToArrive(2);
  }

  @ParameterizedTest
  @ValueSource(strings = {"import", "bootstrap"})
  void dropsTheValuesOfDeletedFile(String way) {
    server.files.put("shop-prod", Map.of("shop.limit", 5));
    set("spring.profiles.active=prod");
    use(way, server.url());
    start(Shop.class);
    assertThat(shop().limit).isEqualTo(5);
    server.files.remove("shop-prod");
    eventually(() -> assertThat(shop().limit).isEqualTo(1));
  }

  @Test
  void dropsDeletedFileOnceItsOtherQueryCanBeRead() {
    server.files.put("shop-prod", Map.of("shop.limit", 5));
    set("spring.profiles.active=prod");
    use("import", server.url());
    start(Shop.class);
    awaitQuiet();
    server.failingPath = "shop/default";
    server.files.remove("shop-prod");
    eventually(() -> assertThat(server.refusedLoads).hasPositiveValue());
    assertThat(shop().limit).isEqualTo(5);
    server.failingPath = null;
    eventually(() -> assertThat(shop().limit).isEqualTo(1));
  }

  @Test
  void followsTheNextUrlWhenTheFirstIsDown() throws IOException {
    try (StubConfigServer first = new StubConfigServer()) {
      first.files.putAll(server.files);
      use("uri", first.url() + "," + server.url());
      start(Shop.class);
      eventually(() -> assertThat(first.streams).hasSize(1));
    }
    expectEditToArrive(2);
  }

  @Test
  void followsEachImport() throws IOException {
    try (StubConfigServer second = new StubConfigServer()) {
      second.files.put("application", Map.of("shop.greeting", "old"));
      use("import", server.url() + ",configserver:" + second.url());
      start(Shop.class);
      awaitQuiet();
      assertThat(shop().refreshes).hasValue(0);
      second.files.put("application", Map.of("shop.greeting", "new"));
      eventually(() -> assertThat(shop().greeting).isEqualTo("new"));
      expectEditToArrive(2);
    }
  }

  @Test
  void followsWithTheTokenThatTheAppsCodeAdds() {
    use("import", server.url());
    start(Shop.class, TokenInCode.class);
    awaitQuiet();
    expectEditToArrive(2);
  }

  @Test
  void letsEurekasClientStopWithoutWaitingForItsNextReplication() throws Exception {
    use("import", server.url());
    startListed();
    Object client = ((Advised) app.getBean(EurekaClient.class)).getTargetSource().getTarget();
    assertThat(client)
        .extracting(
            "instanceInfoReplicator.scheduler.executeExistingDelayedTasksAfterShutdownPolicy")
        .isEqualTo(false);
  }

  @Test
  void endsItsThreadsAtShutdown() {
    use("import", server.url());
    start();
    awaitQuiet();
    assertThat(isFollowing()).isTrue();
    app.close();
    eventually(() -> assertThat(isFollowing()).isFalse());
    eventually(() -> assertThat(server.streams).isEmpty());
  }

  @Test
  void doesNothingWithoutTheKey() {
    settings.remove(ConfigFollowing.KEY);
    use("import", server.url());
    startListed();
    assertThat(app.getBeansOfType(ConfigFollowing.class)).isEmpty();
    assertThat(server.streams).isEmpty();
  }

  @Test
  void refusesValueThatIsNeitherTrueNorFalse() {
    settings.put(ConfigFollowing.KEY, "always");
    assertThatThrownBy(this::start).hasMessageContaining("must be true or false");
  }

  @ParameterizedTest
  @CsvSource({
    "spring, announces no changes",
    "login, answered 401",
    "outage, answered 503",
    "no import, reads no Config Server",
    "no refresh, cannot be refreshed"
  })
  void warnsOnceOfWhyItDoesNotFollow(String cause, String reason, CapturedOutput log) {
    server.isMuster = !cause.equals("spring");
    server.admits = headers -> !cause.equals("login");
    server.isDown = cause.equals("outage");
    if (cause.equals("no refresh")) {
      set("spring.cloud.refresh.enabled=false", "eureka.client.enabled=false");
    }
    if (!cause.equals("no import")) {
      use("optional", server.url());
    }
    start();
    eventually(() -> assertThat(warnings(log)).singleElement().asString().contains(reason));
  }

  private void use(String way, String url) {
    if (way.equals("bootstrap")) {
      set("spring.cloud.bootstrap.enabled=true", "spring.cloud.config.uri=" + url);
    } else if (way.equals("uri")) {
      set("spring.config.import=configserver:", "spring.cloud.config.uri=" + url);
    } else {
      String optional = way.equals("optional") ? "optional:" : "";
      set("spring.config.import=" + optional + "configserver:" + url);
    }
  }

  private void set(String... assignments) {
    Arrays.stream(assignments).forEach(it -> arguments.add("--" + it));
  }

  private Shop shop() {
    return app.getBean(Shop.class);
  }

  private String value(String key) {
    return app.getEnvironment().getProperty(key);
  }

  private void expectEditToArrive(int limit) {
    server.files.put("shop", Map.of("shop.limit", limit));
    eventually(() -> assertThat(shop().limit).isEqualTo(limit));
  }

  private void goDown() {
    int refused = server.refusedLoads.get();
    server.isDown = true;
    eventually(() -> assertThat(server.refusedLoads).hasValueGreaterThan(refused));
  }

  /** The starter has a stream open only while it is not refreshing. */
  private void awaitQuiet() {
    int pings = server.pings.get();
    eventually(() -> assertThat(server.pings).hasValueGreaterThan(pings + 15));
  }

  private static boolean isFollowing() {
    return Thread.getAllStackTraces().values().stream()
        .flatMap(Arrays::stream)
        .anyMatch(frame -> frame.getClassName().equals(ConfigFollower.class.getName()));
  }
}
