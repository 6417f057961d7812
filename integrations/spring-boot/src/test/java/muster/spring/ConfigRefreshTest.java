package muster.spring;

import static muster.spring.Waiting.eventually;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.netflix.discovery.EurekaClient;
import java.io.IOException;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CopyOnWriteArrayList;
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
import org.springframework.boot.logging.LoggingSystem;
import org.springframework.boot.test.system.CapturedOutput;
import org.springframework.cloud.context.environment.EnvironmentChangeEvent;
import org.springframework.cloud.context.scope.refresh.RefreshScopeRefreshedEvent;
import org.springframework.context.ApplicationContext;
import org.springframework.context.annotation.Bean;
import org.springframework.context.event.EventListener;
import org.springframework.security.crypto.encrypt.Encryptors;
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

  /** Notes the limit each time that the app's beans are bound. */
  static class SeenLimits {
    final List<String> limits = new CopyOnWriteArrayList<>();

    @EventListener
    void note(EnvironmentChangeEvent event) {
      limits.add(
          ((ApplicationContext) event.getSource()).getEnvironment().getProperty("shop.limit"));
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
    eventually(() -> assertThat(server.streams).contains("shop/prod,eu/release(_)1"));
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
    server.files.put(
        "shop",
        Map.of("shop.greeting", "new", "shop.limit", "s3cret", "logging.level.undone", "debug"));
    eventually(() -> assertThat(warnings(log)).singleElement().asString().contains("shop.limit"));
    eventually(() -> assertThat(value("shop.limit") + shop().greeting).isEqualTo("1old"));
    assertThat(log).doesNotContain("s3cret");
    expectEditToArrive(2);
    assertThat(
            app.getBean(LoggingSystem.class).getLoggerConfiguration("undone").getConfiguredLevel())
        .isNull();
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

  @ParameterizedTest
  @ValueSource(strings = {"spring.application.name", "spring.cloud.config.name"})
  void followsEveryQueryWhenServedFileRenamesTheApp(String key, CapturedOutput log) {
    // A name on the command line would win over the served one.
    arguments.remove("--spring.application.name=shop");
    settings.remove("spring.application.name");
    server.files.put("application", Map.of(key, "store", "shop.limit", 1));
    server.files.put("application-default", Map.of("shop.greeting", "first"));
    server.files.put("store-prod", Map.of("store", "old"));
    set("spring.profiles.active=prod", "eureka.client.enabled=false");
    use("import", server.url());
    start(Shop.class, SeenLimits.class);
    eventually(
        () ->
            assertThat(server.streams)
                .containsExactlyInAnyOrder("application/default", "store/default", "store/prod"));
    assertThat(shop().refreshes).hasValue(0);
    server.files.put("application-default", Map.of("shop.greeting", "second"));
    eventually(() -> assertThat(shop().greeting).isEqualTo("second"));
    server.files.put("store-prod", Map.of("store", "new"));
    eventually(() -> assertThat(value("store")).isEqualTo("new"));

    server.files.put("application", Map.of(key, "mall", "shop.limit", 1));
    eventually(
        () ->
            assertThat(server.streams)
                .containsExactlyInAnyOrder("application/default", "mall/default", "mall/prod"));
    assertThat(value("store")).isNull();
    assertThat(app.getBean(SeenLimits.class).limits).containsOnly("1");
    assertThat(warnings(log)).isEmpty();
  }

  @Test
  void forgetsTheQueriesOfRefreshThatWasUndone(CapturedOutput log) {
    server.files.put("shop-default", Map.of("shop.limit", 5));
    set("eureka.client.enabled=false");
    use("import", server.url());
    start(Shop.class);
    server.files.put("application", Map.of("spring.cloud.config.label", "missing"));
    eventually(() -> assertThat(warnings(log)).isNotEmpty());
    server.files.remove("application");
    server.files.remove("shop-default");
    eventually(() -> assertThat(shop().limit).isEqualTo(1));
    assertThat(warnings(log)).noneMatch(line -> line.contains("answered 404"));
  }

  @Test
  void followsBothLabelsWhenServedFileSetsOne(CapturedOutput log) {
    server.files.put("application", Map.of("spring.cloud.config.label", "next"));
    server.files.put("next/shop", Map.of("shop.limit", 7));
    server.files.put("next/shop-default", Map.of("shop.greeting", "old"));
    use("import", server.url());
    start(Shop.class);
    eventually(() -> assertThat(server.streams).hasSize(2));
    assertThat(shop().refreshes).hasValue(0);
    server.files.put("next/shop-default", Map.of("shop.greeting", "new"));
    eventually(() -> assertThat(shop().greeting).isEqualTo("new"));
    // Of two files with one name, Spring keeps the one that it has loaded first.
    expectEditToArrive(2);
    assertThat(warnings(log)).isEmpty();
  }

  @ParameterizedTest
  @ValueSource(strings = {"import", "bootstrap"})
  void dropsWhatTheAppHasDecryptedOnceItIsNotEncrypted(String way) {
    String secret = "{cipher}" + Encryptors.text("key", "deadbeef").encrypt("secret");
    server.files.put("shop", Map.of("shop.greeting", secret));
    set("encrypt.key=key", "eureka.client.enabled=false");
    use(way, server.url());
    start(Shop.class);
    server.files.put("shop", Map.of("shop.greeting", secret, "shop.limit", 2));
    eventually(() -> assertThat(shop().limit + shop().greeting).isEqualTo("2secret"));
    server.files.put("shop", Map.of("shop.greeting", "plain"));
    eventually(() -> assertThat(shop().greeting).isEqualTo("plain"));
    server.files.put("shop-default", Map.of("token", secret));
    eventually(() -> assertThat(value("token")).isEqualTo("secret"));
    server.files.remove("shop-default");
    eventually(() -> assertThat(value("token")).isNull());
  }

  @Test
  void keepsSecretThatTheServerCanNoLongerDecrypt(CapturedOutput log) {
    server.files.put("shop", Map.of("shop.greeting", "secret"));
    set("spring.profiles.active=prod");
    use("import", server.url());
    start(Shop.class);
    eventually(() -> assertThat(server.streams).hasSize(2));
    server.files.put("shop", Map.of("invalid.shop.greeting", "<n/a>", "shop.limit", 2));
    eventually(() -> assertThat(warnings(log)).isNotEmpty());
    awaitQuiet();
    assertThat(shop().refreshes).hasValue(0);
    assertThat(value("shop.greeting")).isEqualTo("secret");

    server.files.put("shop", Map.of("shop.greeting", "mended", "invalid.unused", "<n/a>"));
    eventually(() -> assertThat(shop().greeting).isEqualTo("mended"));
    assertThat(warnings(log))
        .singleElement()
        .asString()
        .contains("decrypt the value of shop.greeting");
  }

  @Test
  void saysOnceThatServedKeyHasStoppedIt(CapturedOutput log) {
    settings.remove(ConfigFollowing.KEY);
    server.files.put("shop", Map.of(ConfigFollowing.KEY, true));
    set("spring.profiles.active=prod");
    use("import", server.url());
    start(Shop.class);
    server.files.put("shop", Map.of(ConfigFollowing.KEY, false));
    eventually(() -> assertThat(log).contains("No longer following"));
    eventually(() -> assertThat(server.streams).isEmpty());
    assertThat(log.getOut()).containsOnlyOnce("No longer following");
  }

  @Test
  void doesNotBackOffWhileEditsKeepComing() {
    // Waits that doubled up to 5 s would take over 25 s for these edits, and outlast the check.
    AtomicInteger limit = new AtomicInteger(1);
    server.beforeStream =
        () -> server.files.put("shop", Map.of("shop.limit", Math.min(limit.incrementAndGet(), 14)));
    set("eureka.client.enabled=false");
    use("import", server.url());
    start(Shop.class);
    eventually(() -> assertThat(shop().limit).isEqualTo(14));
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
