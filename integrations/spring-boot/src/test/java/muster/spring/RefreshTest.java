package muster.spring;

import static muster.spring.Waiting.eventually;
import static org.assertj.core.api.Assertions.assertThat;

import com.netflix.appinfo.ApplicationInfoManager;
import com.netflix.appinfo.HealthCheckHandler;
import com.netflix.appinfo.InstanceInfo.InstanceStatus;
import com.netflix.discovery.EurekaClient;
import com.netflix.discovery.StatusChangeEvent;
import java.io.OutputStream;
import java.util.List;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CopyOnWriteArrayList;
import org.junit.jupiter.api.Test;
import org.springframework.boot.test.system.CapturedOutput;
import org.springframework.cloud.context.scope.refresh.RefreshScope;
import org.springframework.cloud.context.scope.refresh.RefreshScopeRefreshedEvent;
import org.springframework.context.annotation.Bean;

class RefreshTest extends AppTest {
  static class AlwaysHealthy {
    @Bean
    HealthCheckHandler health() {
      return current -> InstanceStatus.UP;
    }
  }

  @Test
  void keepsTheInstanceListedAndSpeaksForItsNewRecord(CapturedOutput log) {
    startListed();
    for (int n = 0; n < 3; n++) {
      registry.writes.clear();
      refresh();
      eventually(() -> assertThat(registry.writes).isNotEmpty());
      expectStream(registry, "shop-1");
      assertThat(registry.writes).containsOnly("shop-1 UP");
    }
    registry.forget();
    eventually(() -> assertThat(registry.writes).containsOnly("shop-1 UP"));
    registry.list("orders", 1, "a");
    eventually(() -> assertThat(services()).containsExactly("orders"));
    assertThat(warnings(log)).isEmpty();
  }

  @Test
  void wakesNoThreadThatCouldWriteTheStatusDownBack() {
    startListed();
    app.getBean(RefreshScope.class).destroy();
    List<InstanceStatus> changes = new CopyOnWriteArrayList<>();
    app.getBean(EurekaClient.class)
        .getApplicationInfoManager()
        .registerStatusChangeListener(
            new ApplicationInfoManager.StatusChangeListener() {
              @Override
              public String getId() {
                return "test";
              }

              @Override
              public void notify(StatusChangeEvent change) {
                changes.add(change.getStatus());
              }
            });
    app.publishEvent(new RefreshScopeRefreshedEvent());
    assertThat(changes).containsExactly(InstanceStatus.UP);
  }

  @Test
  void keepsInstanceWithHealthCheckListed() {
    startListed(AlwaysHealthy.class);
    registry.writes.clear();
    refresh();
    eventually(() -> assertThat(registry.writes).isNotEmpty());
    expectStream(registry, "shop-1");
    assertThat(registry.writes).containsOnly("shop-1 UP");
  }

  @Test
  void keepsStreamThatNamesTheInstanceWhileItsRegistrationWaits() {
    startListed();
    registry.takesRegistrations = new CompletableFuture<>();
    Set<OutputStream> before = Set.copyOf(registry.streams.keySet());
    refresh();
    eventually(() -> assertThat(registry.streams.keySet()).doesNotContainAnyElementsOf(before));
    expectStream(registry, "shop-1");
    registry.takesRegistrations.complete(null);
  }

  @Test
  void keepsWhatRestartedRegistryStillLacks() {
    registry.list("orders", 1, "a");
    startListed();
    registry.loseInstances();
    refresh();
    assertThat(services()).containsExactly("orders");
  }

  @Test
  void cancelsNothingWhenAnOldRegistrationIsAnsweredDuringLaterRefresh() {
    startListed();
    CompletableFuture<Void> late = new CompletableFuture<>();
    registry.takesRegistrations = late;
    refresh();
    eventually(() -> assertThat(late.getNumberOfDependents()).isPositive());
    registry.takesRegistrations = CompletableFuture.completedFuture(null);
    registry.writes.clear();
    refresh();
    eventually(() -> assertThat(registry.writes).isNotEmpty());

    app.getBean(RefreshScope.class).destroy();
    late.complete(null);
    eventually(() -> assertThat(registry.writes).hasSizeGreaterThan(1));
    int before = registry.writes.size();
    app.publishEvent(new RefreshScopeRefreshedEvent());
    eventually(() -> assertThat(registry.writes).hasSizeGreaterThan(before));
    assertThat(registry.writes).containsOnly("shop-1 UP");
  }

  @Test
  void sendsTheStatusThatTheRefreshSets() {
    startListed();
    settings.put("eureka.instance.initial-status", "OUT_OF_SERVICE");
    refresh();
    eventually(() -> assertThat(registry.writes).endsWith("shop-1 OUT_OF_SERVICE"));
  }

  @Test
  void cancelsTheOldIdAfterTheNewOneIsListed() {
    startListed();
    settings.put(ID, "shop-2");
    refresh();
    expectStream(registry, "shop-2");
    assertThat(registry.writes).containsSubsequence("shop-2 UP", "shop-1 cancelled");
  }

  @Test
  void movesToAnotherRegistry() {
    registry.list("old", 1, "a");
    other.list("new", 1, "a");
    startListed();
    settings.put(URLS, other.url());
    refresh();
    assertThat(services()).containsExactly("new");
    expectStream(other, "shop-1");
    eventually(() -> assertThat(registry.streams).isEmpty());
    assertThat(registry.writes).endsWith("shop-1 cancelled");
    eventually(() -> assertThat(other.writes).containsOnly("shop-1 UP"));
  }

  @Test
  void cancelsFirstWhenNewUrlLeadsToTheSameRegistry() {
    startListed();
    registry.writes.clear();
    settings.put(URLS, registry.url() + "v2/");
    refresh();
    eventually(
        () -> assertThat(registry.writes).contains("shop-1 cancelled").endsWith("shop-1 UP"));
  }

  @Test
  void cancelsWhenTheRefreshEndsRegistration() {
    startListed();
    settings.put("eureka.client.register-with-eureka", "false");
    refresh();
    eventually(() -> assertThat(registry.writes).endsWith("shop-1 cancelled"));
    eventually(() -> assertThat(registry.streams.values()).containsExactly(""));
  }

  @Test
  void followsPushBeingSwitchedOffAndOn() {
    startListed();
    settings.put("muster.client.push", "false");
    refresh();
    eventually(() -> assertThat(registry.streams).isEmpty());
    settings.put("muster.client.push", "true");
    refresh();
    expectStream(registry, "shop-1");
  }

  @Test
  void staysWithClientThatIsNotRebuilt() {
    settings.put("eureka.client.refresh.enable", "false");
    startListed();
    settings.put(URLS, other.url());
    refresh();
    registry.list("orders", 1, "a");
    eventually(() -> assertThat(services()).containsExactly("orders"));
    assertThat(other.requests).isEmpty();
  }

  @Test
  void stopsSpeakingWhenTheAppShutsItsClientDown() {
    startListed();
    app.getBean(EurekaClient.class).shutdown();
    assertThat(registry.writes).endsWith("shop-1 cancelled");
    eventually(() -> assertThat(registry.streams).isEmpty());
  }
}
