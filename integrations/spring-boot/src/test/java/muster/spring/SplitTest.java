package muster.spring;

import static muster.spring.Waiting.eventually;
import static org.assertj.core.api.Assertions.assertThat;

import java.net.ConnectException;
import java.net.URI;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;
import org.springframework.boot.test.system.CapturedOutput;
import org.springframework.cloud.client.ServiceInstance;
import org.springframework.cloud.client.discovery.DiscoveryClient;
import org.springframework.cloud.client.loadbalancer.DefaultRequest;
import org.springframework.cloud.client.loadbalancer.DefaultResponse;
import org.springframework.cloud.client.loadbalancer.LoadBalancerClientsProperties;
import org.springframework.cloud.client.loadbalancer.Request;
import org.springframework.cloud.client.loadbalancer.RequestData;
import org.springframework.cloud.client.loadbalancer.Response;
import org.springframework.cloud.client.loadbalancer.RetryableRequestContext;
import org.springframework.cloud.loadbalancer.annotation.LoadBalancerClient;
import org.springframework.cloud.loadbalancer.annotation.LoadBalancerClients;
import org.springframework.cloud.loadbalancer.core.DelegatingServiceInstanceListSupplier;
import org.springframework.cloud.loadbalancer.core.HealthCheckServiceInstanceListSupplier;
import org.springframework.cloud.loadbalancer.core.RandomLoadBalancer;
import org.springframework.cloud.loadbalancer.core.ReactorLoadBalancer;
import org.springframework.cloud.loadbalancer.core.ReactorServiceInstanceLoadBalancer;
import org.springframework.cloud.loadbalancer.core.ServiceInstanceListSupplier;
import org.springframework.cloud.loadbalancer.core.ServiceInstanceListSupplierBuilder;
import org.springframework.cloud.loadbalancer.support.LoadBalancerClientFactory;
import org.springframework.context.ConfigurableApplicationContext;
import org.springframework.context.annotation.Bean;
import org.springframework.context.event.ContextRefreshedEvent;
import org.springframework.context.event.EventListener;
import org.springframework.http.HttpHeaders;
import org.springframework.http.HttpMethod;
import org.springframework.util.LinkedMultiValueMap;
import org.springframework.util.MultiValueMap;
import reactor.core.publisher.Flux;
import reactor.core.publisher.Mono;

/** Each service here has a balancer of another kind. Its instances are known by their ports. */
class SplitTest extends AppTest {
  @LoadBalancerClients({
    @LoadBalancerClient(name = "random", configuration = Randomly.class),
    @LoadBalancerClient(name = "cached-zone", configuration = ZoneBehindCache.class),
    @LoadBalancerClient(name = "hinted", configuration = Hinted.class),
    @LoadBalancerClient(name = "sticky", configuration = StickyInZone.class),
    @LoadBalancerClient(name = "checked", configuration = HealthChecked.class),
    @LoadBalancerClient(name = "own", configuration = OwnParts.class),
    @LoadBalancerClient(name = "final", configuration = FinalAsInterface.class),
    @LoadBalancerClient(name = "cast", configuration = CastToFinal.class),
    @LoadBalancerClient(name = "unfit", configuration = SupplierByClass.class)
  })
  static class Balancers {}

  static class Randomly {
    @Bean
    ReactorLoadBalancer<ServiceInstance> balancer(LoadBalancerClientFactory factory) {
      return new RandomLoadBalancer(
          factory.getLazyProvider("random", ServiceInstanceListSupplier.class), "random");
    }
  }

  static class ZoneBehindCache {
    @Bean
    ServiceInstanceListSupplier supplier(ConfigurableApplicationContext context) {
      return discovered().withZonePreference().withCaching().build(context);
    }
  }

  static class Hinted {
    @Bean
    ServiceInstanceListSupplier supplier(ConfigurableApplicationContext context) {
      return discovered().withCaching().withHints().build(context);
    }
  }

  static class StickyInZone {
    @Bean
    ServiceInstanceListSupplier supplier(ConfigurableApplicationContext context) {
      return discovered().withZonePreference().withRequestBasedStickySession().build(context);
    }
  }

  static class HealthChecked {
    @Bean
    ServiceInstanceListSupplier supplier(ConfigurableApplicationContext context) {
      return discovered()
          .with(
              (same, all) ->
                  new HealthCheckServiceInstanceListSupplier(
                      all,
                      context.getBean(LoadBalancerClientFactory.class),
                      (instance, path) -> Mono.just(instance.getPort() < 4)))
          .withZonePreference()
          .build(context);
    }
  }

  /** The balancer casts its supplier, passes it no request, and takes the lowest port. */
  static class OwnParts {
    @Bean
    WithoutPortThree supplier(ConfigurableApplicationContext context) {
      return new WithoutPortThree(discovered().build(context));
    }

    @Bean
    ReactorServiceInstanceLoadBalancer balancer(LoadBalancerClientFactory factory) {
      var provider = factory.getLazyProvider("own", ServiceInstanceListSupplier.class);
      return request -> lowestPort((WithoutPortThree) provider.getObject());
    }
  }

  static class FinalAsInterface {
    @Bean
    ServiceInstanceListSupplier supplier(ConfigurableApplicationContext context) {
      return new FinalSupplier(discovered().build(context));
    }
  }

  static class CastToFinal extends FinalAsInterface {
    @Bean
    ReactorServiceInstanceLoadBalancer balancer(LoadBalancerClientFactory factory) {
      var provider = factory.getLazyProvider("cast", ServiceInstanceListSupplier.class);
      return request -> lowestPort((FinalSupplier) provider.getObject());
    }
  }

  static class OwnFactory {
    @Bean
    LoadBalancerClientFactory loadBalancerClientFactory(LoadBalancerClientsProperties properties) {
      return new LoadBalancerClientFactory(properties);
    }
  }

  static class SupplierByClass {
    @Bean
    WithoutPortThree supplier(ConfigurableApplicationContext context) {
      return new WithoutPortThree(discovered().build(context));
    }

    @Bean
    ReactorServiceInstanceLoadBalancer balancer(WithoutPortThree supplier) {
      return request -> lowestPort(supplier);
    }
  }

  static class WithoutPortThree extends DelegatingServiceInstanceListSupplier {
    /** It has the object on which each event arrived. */
    private final List<Object> listeners = new ArrayList<>();

    WithoutPortThree(ServiceInstanceListSupplier all) {
      super(all);
    }

    @EventListener(ContextRefreshedEvent.class)
    private void listen() {
      listeners.add(this);
    }

    @Override
    public Flux<List<ServiceInstance>> get() {
      return delegate
          .get()
          .map(all -> all.stream().filter(it -> it.getPort() != 3).collect(Collectors.toList()));
    }
  }

  static final class FinalSupplier extends WithoutPortThree {
    FinalSupplier(ServiceInstanceListSupplier all) {
      super(all);
    }
  }

  private static Mono<Response<ServiceInstance>> lowestPort(ServiceInstanceListSupplier supplier) {
    return supplier
        .get()
        .next()
        .map(all -> all.stream().min(Comparator.comparing(ServiceInstance::getPort)))
        .map(lowest -> new DefaultResponse(lowest.orElseThrow()));
  }

  private static ServiceInstanceListSupplierBuilder discovered() {
    return ServiceInstanceListSupplier.builder().withBlockingDiscoveryClient();
  }

  /** Version 1 has the ports 1 and 2 nearby and 3 far away. Version 2 has 4 and 5, far away. */
  private void release(String service, int canaryPercent) {
    for (int port = 1; port <= 5; port++) {
      int percent = port > 3 ? canaryPercent : 100 - canaryPercent;
      Map<String, String> metadata = new HashMap<>();
      metadata.put("zone", port > 2 ? "far" : "near");
      metadata.put("hint", port == 1 ? "fast" : "");
      metadata.put(Share.LABEL, "version=" + (port > 3 ? 2 : 1) + ":" + percent);
      registry.list(service, port, percent == 0 ? "OUT_OF_SERVICE" : "UP", metadata);
    }
  }

  private void startWithCanaries(String... services) {
    Stream.of(services).forEach(service -> release(service, 10));
    settings.put("eureka.instance.metadata-map.zone", "near");
    startListed(Balancers.class);
    eventually(() -> assertThat(services()).contains(services));
  }

  private void useRule(String service, String rule) {
    settings.put("spring.cloud.loadbalancer.clients." + service + ".configurations", rule);
  }

  private ServiceInstance choose(String service, Request<?> request) {
    LoadBalancerClientFactory balancers = app.getBean(LoadBalancerClientFactory.class);
    return Mono.from(balancers.getInstance(service).choose(request)).block().getServer();
  }

  private Map<Integer, Long> portsOf600(String service, Request<?> request) {
    return Stream.generate(() -> choose(service, request))
        .limit(600)
        .collect(Collectors.groupingBy(ServiceInstance::getPort, Collectors.counting()));
  }

  private void expectCalls(String service, Request<?> request, int... byPort) {
    Map<Integer, Long> counts = portsOf600(service, request);
    for (int port = 1; port <= byPort.length; port++) {
      long expected = byPort[port - 1];
      long slack = expected == 0 ? 0 : 2;
      assertThat(counts.getOrDefault(port, 0L))
          .as("%s had %s", service, counts)
          .isBetween(expected - slack, expected + slack);
    }
  }

  private static Request<?> call() {
    return call(null, null, null);
  }

  private static Request<?> call(ServiceInstance previous, String hint, String stickyId) {
    MultiValueMap<String, String> cookies = new LinkedMultiValueMap<>();
    if (stickyId != null) {
      cookies.add("sc-lb-instance-id", stickyId);
    }
    RequestData data =
        new RequestData(HttpMethod.GET, URI.create("/"), new HttpHeaders(), cookies, Map.of());
    return new DefaultRequest<>(new RetryableRequestContext(previous, data, hint));
  }

  private ServiceInstance instance(String service, int port) {
    return app.getBean(DiscoveryClient.class).getInstances(service).stream()
        .filter(it -> it.getPort() == port)
        .findFirst()
        .orElseThrow();
  }

  @ParameterizedTest
  @ValueSource(booleans = {true, false})
  void sharesCallsBeforeZonesAndHintsButAfterTheAppsOwnFilters(boolean caches) {
    settings.put("spring.cloud.loadbalancer.cache.enabled", caches);
    useRule("zoned", "zone-preference");
    startWithCanaries("orders", "random", "zoned", "cached-zone", "hinted", "own", "final");
    expectCalls("orders", call(), 180, 180, 180, 30, 30);
    expectCalls("random", call(), 180, 180, 180, 30, 30);
    expectCalls("zoned", call(), 270, 270, 0, 30, 30);
    expectCalls("cached-zone", call(), 270, 270, 0, 30, 30);
    expectCalls("hinted", call(null, "fast", null), 540, 0, 0, 30, 30);
    expectCalls("own", call(), 540, 0, 0, 60, 0);
    expectCalls("final", call(), 270, 270, 0, 30, 30);

    release("orders", 50);
    release("cached-zone", 100);
    eventually(() -> expectCalls("orders", call(), 100, 100, 100, 150, 150));
    eventually(() -> expectCalls("cached-zone", call(), 0, 0, 0, 300, 300));
  }

  @Test
  void leavesTheAppsSupplierBeansAsTheyAre() {
    startWithCanaries("final", "unfit");
    LoadBalancerClientFactory balancers = app.getBean(LoadBalancerClientFactory.class);
    Map.of("final", FinalSupplier.class, "unfit", WithoutPortThree.class)
        .forEach(
            (service, type) -> {
              WithoutPortThree bean = balancers.getInstance(service, type);
              assertThat(bean.listeners).containsExactly(bean);
              assertThat(balancers.getInstance(service, ServiceInstanceListSupplier.class))
                  .isSameAs(bean);
            });
  }

  @Test
  void warnsOnceWhenBalancerThatCannotFollowMeetsSplit(CapturedOutput log) {
    registry.list("checked", 1, "near");
    startWithCanaries("orders", "own", "unfit");
    Stream.of("orders", "own", "checked", "unfit").forEach(service -> choose(service, call()));
    eventually(() -> assertThat(log.getOut()).contains("Calls to unfit cannot follow its split"));
    assertThat(log.getOut()).containsOnlyOnce("cannot follow").contains("getLazyProvider");

    release("checked", 0);
    eventually(() -> assertThat(log.getOut()).contains("refetch-instances=true"));

    release("cast", 10);
    eventually(() -> assertThat(services()).contains("cast"));
    assertThat(choose("cast", call())).isNotNull();
    eventually(() -> assertThat(log.getOut()).contains("FinalSupplier is final"));
    assertThat(log.getOut().lines().filter(line -> line.contains("cannot follow"))).hasSize(3);
  }

  @Test
  void leavesTheAppsOwnFactoryAsItIs() {
    start(OwnFactory.class);
    Class<LoadBalancerClientFactory> type = LoadBalancerClientFactory.class;
    assertThat(app.getBean(type)).isExactlyInstanceOf(type);
  }

  @Test
  void keepsSessionsOnTheirInstanceUntilItsShareIsZero() {
    settings.put("eureka.client.filter-only-up-instances", false);
    useRule("same", "same-instance-preference");
    startWithCanaries("sticky", "same");
    expectCalls("sticky", call(), 270, 270, 0, 30, 30);
    expectCalls("sticky", call(null, null, "sticky-4"), 0, 0, 0, 600, 0);
    int preferred = choose("same", call()).getPort();
    eventually(() -> assertThat(portsOf600("same", call())).containsOnlyKeys(preferred));

    release("sticky", 0);
    release("same", preferred > 3 ? 0 : 100);
    eventually(() -> expectCalls("sticky", call(null, null, "sticky-4"), 300, 300, 0, 0, 0));
    eventually(
        () -> assertThat(portsOf600("same", call())).hasSize(1).doesNotContainKey(preferred));
    assertThat(app.getBean(DiscoveryClient.class).getInstances("sticky")).hasSize(5);
  }

  @Test
  void sendsRetryToAnotherInstanceOfAnyGroupAboveZero() {
    settings.put("spring.cloud.loadbalancer.retry.enabled", true);
    useRule("zoned", "zone-preference");
    startWithCanaries("zoned");
    expectCalls("zoned", call(), 270, 270, 0, 30, 30);
    expectCalls("zoned", call(instance("zoned", 4), null, null), 270, 270, 0, 0, 60);
    registry.list("zoned", 5, "DOWN", Map.of());
    eventually(
        () -> expectCalls("zoned", call(instance("zoned", 4), null, null), 300, 300, 0, 0, 0));
  }

  @Test
  void givesAwayTheShareOfGroupThatIsAvoidedOrUnhealthy() throws Exception {
    try (StubRegistry dead = new StubRegistry()) {
      registry.list("orders", other.port(), "UP", Map.of(Share.LABEL, "version=1:10"));
      registry.list("orders", dead.port(), "UP", Map.of(Share.LABEL, "version=2:90"));
      startWithCanaries("checked");
      dead.close();
      Target target = new Target(instance("orders", dead.port()));
      app.getBean(CallWatch.class).failed(target, new ConnectException());
    }
    eventually(() -> assertThat(portsOf600("orders", call())).containsOnlyKeys(other.port()));
    eventually(() -> expectCalls("checked", call(), 300, 300, 0, 0, 0));
  }

  @Test
  void passesOnTheWholeListUnlessSomeInstanceIsStillStarting() {
    registry.list("orders", 1, "near");
    registry.list("orders", 2, "UP", Map.of(SlowStart.LABEL, "1000+1000"));
    startWithCanaries("split");
    LoadBalancerClientFactory balancers = app.getBean(LoadBalancerClientFactory.class);
    Class<ServiceInstanceListSupplier> type = ServiceInstanceListSupplier.class;
    assertThat(balancers.getLazyProvider("orders", type).getObject().get(call()).blockFirst())
        .hasSize(2);
    assertThat(balancers.getLazyProvider("split", type).getObject().get().blockFirst()).hasSize(5);

    String forMonths = System.currentTimeMillis() + "+9999999999";
    registry.list("orders", 2, "UP", Map.of(SlowStart.LABEL, forMonths));
    eventually(() -> expectCalls("orders", call(), 545, 55));
  }
}
