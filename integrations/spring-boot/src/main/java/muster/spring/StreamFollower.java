package muster.spring;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.netflix.appinfo.ApplicationInfoManager;
import com.netflix.appinfo.InstanceInfo;
import com.netflix.appinfo.InstanceInfo.InstanceStatus;
import com.netflix.discovery.AbstractDiscoveryClientOptionalArgs;
import com.netflix.discovery.EurekaClient;
import com.netflix.discovery.EurekaClientConfig;
import com.netflix.discovery.shared.Applications;
import com.netflix.discovery.shared.resolver.DefaultEndpoint;
import com.netflix.discovery.shared.transport.EurekaHttpClient;
import com.netflix.discovery.shared.transport.TransportClientFactory;
import java.io.IOException;
import java.net.URLEncoder;
import java.net.http.HttpResponse.BodyHandlers;
import java.time.Duration;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.Executors;
import java.util.concurrent.ScheduledExecutorService;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicBoolean;
import org.apache.commons.logging.Log;
import org.apache.commons.logging.LogFactory;
import org.springframework.beans.factory.DisposableBean;
import org.springframework.boot.convert.DurationStyle;
import org.springframework.cloud.client.discovery.event.HeartbeatEvent;
import org.springframework.cloud.loadbalancer.cache.LoadBalancerCacheManager;
import org.springframework.context.ApplicationContext;
import org.springframework.context.ApplicationEvent;
import org.springframework.context.event.ContextClosedEvent;
import org.springframework.context.event.ContextRefreshedEvent;
import org.springframework.context.event.SmartApplicationListener;
import org.springframework.scheduling.concurrent.CustomizableThreadFactory;
import org.springframework.util.ClassUtils;

/** Writes the stream's changes into the Eureka client, answers for this instance, and drains it. */
final class StreamFollower implements SmartApplicationListener, DisposableBean {
  private static final Log LOG = LogFactory.getLog(StreamFollower.class);
  private static final Duration BRIEF_DRAIN = Duration.ofMillis(500);
  private static final String CACHE_MANAGER =
      "org.springframework.cloud.loadbalancer.cache.LoadBalancerCacheManager";

  private final ApplicationContext context;
  private final RegistryCopy copy = new RegistryCopy();
  private final Map<String, EurekaHttpClient> clients = new ConcurrentHashMap<>();
  private final AtomicBoolean updateDue = new AtomicBoolean();
  private final AtomicBoolean polled = new AtomicBoolean(true);
  private final ScheduledExecutorService threads;
  private volatile TransportClientFactory transport;
  private volatile EurekaClientConfig config;
  private volatile Nodes nodes;
  private volatile StreamReader reader;
  private volatile InstanceInfo own;
  private volatile boolean started;
  private long startedAt;
  private long updates;

  StreamFollower(ApplicationContext context) {
    this.context = context;
    CustomizableThreadFactory factory = new CustomizableThreadFactory("muster-");
    factory.setDaemon(true);
    threads = Executors.newScheduledThreadPool(3, factory);
  }

  /** The Eureka client is being built, before its first poll. */
  synchronized void useTransport(TransportClientFactory given) {
    transport = given;
    clients.clear();
    config = context.getBean(EurekaClientConfig.class);
    boolean fitsStream =
        config.fetchRegistryForRemoteRegions() == null
            && config.getRegistryRefreshSingleVipAddress() == null
            && !config.shouldUseDnsForFetchingServiceUrls();
    if (reader == null && fitsStream) {
      nodes =
          new Nodes(
              config,
              context.getBeanProvider(AbstractDiscoveryClientOptionalArgs.class).getIfUnique());
      reader =
          new StreamReader(
              nodes,
              copy,
              this::requestUpdate,
              url -> threads.execute(() -> renew(url)),
              this::renewEverywhere);
      reader.ask(config.shouldFetchRegistry() ? "" : "?service=");
      threads.execute(reader);
    }
  }

  /** Null lets the poll go to the registry. */
  Applications answerPoll(boolean delta) {
    polled.set(true);
    return reader != null && reader.awaitStream() ? copy.document(delta) : null;
  }

  @Override
  public boolean supportsEventType(Class<? extends ApplicationEvent> type) {
    return type == ContextRefreshedEvent.class
        || type == ContextClosedEvent.class
        || type == HeartbeatEvent.class;
  }

  /** Ahead of the listeners that stop the Eureka client and the web server. */
  @Override
  public int getOrder() {
    return HIGHEST_PRECEDENCE;
  }

  @Override
  public void onApplicationEvent(ApplicationEvent event) {
    if (event instanceof HeartbeatEvent && event.getSource() != this) {
      // A poll that was under way may have overwritten a newer change.
      polled.set(true);
      requestUpdate();
    } else if (event.getSource() == context && event instanceof ContextRefreshedEvent) {
      start();
    } else if (event.getSource() == context) {
      drain();
    }
  }

  @Override
  public void destroy() {
    threads.shutdownNow();
  }

  private void start() {
    // The client is built on its first use.
    context.getBeanProvider(EurekaClient.class).ifAvailable(EurekaClient::getApplications);
    if (reader == null || started) {
      return;
    }
    InstanceInfo info = context.getBean(ApplicationInfoManager.class).getInfo();
    boolean registers =
        config.shouldRegisterWithEureka()
            && context
                .getEnvironment()
                .getProperty(
                    "spring.cloud.service-registry.auto-registration.enabled", Boolean.class, true);
    if (registers) {
      own = info;
      String names =
          "app="
              + URLEncoder.encode(info.getAppName(), UTF_8)
              + "&id="
              + URLEncoder.encode(info.getId(), UTF_8);
      reader.ask((config.shouldFetchRegistry() ? "?" : "?service=&") + names);
    }
    startedAt = System.nanoTime();
    started = true;
    threads.scheduleWithFixedDelay(this::requestUpdate, 0, 1, TimeUnit.SECONDS);
  }

  private void requestUpdate() {
    if (started
        && config.shouldFetchRegistry()
        && !threads.isShutdown()
        && !updateDue.getAndSet(true)) {
      threads.execute(this::update);
    }
  }

  private void update() {
    updateDue.set(false);
    if (reader.node == null) {
      return;
    }
    Applications applications = context.getBean(EurekaClient.class).getApplications();
    synchronized (updateDue) {
      if (copy.writeTo(applications, polled.getAndSet(false))) {
        applications.shuffleInstances(config.shouldFilterOnlyUpInstances());
        clearBalancerCache();
        // A balancer that read the list just before the change may cache it just after.
        threads.schedule(this::clearBalancerCache, 200, TimeUnit.MILLISECONDS);
        context.publishEvent(new HeartbeatEvent(this, "muster-" + ++updates));
      }
    }
  }

  private void clearBalancerCache() {
    if (ClassUtils.isPresent(CACHE_MANAGER, context.getClassLoader())) {
      for (String name : context.getBeanNamesForType(LoadBalancerCacheManager.class)) {
        LoadBalancerCacheManager manager = context.getBean(name, LoadBalancerCacheManager.class);
        manager.getCacheNames().forEach(cache -> manager.getCache(cache).clear());
      }
    }
  }

  private void renew(String url) {
    InstanceInfo info = own;
    if (info != null
        && clientAt(url).sendHeartBeat(info.getAppName(), info.getId(), info, null).getStatusCode()
            == 404
        && own != null) {
      clientAt(url).register(info);
    }
  }

  /**
   * The nodes cannot learn through the stream that this instance lives, so it tells each of them.
   */
  private void renewEverywhere() {
    InstanceInfo info = own;
    if (info != null) {
      nodes.renewEverywhere(info.getAppName(), info.getId());
    }
  }

  private EurekaHttpClient clientAt(String url) {
    return clients.computeIfAbsent(url, same -> transport.newClient(new DefaultEndpoint(url)));
  }

  private void drain() {
    InstanceInfo info = own;
    String url = info == null ? null : reader.node;
    own = null;
    if (url == null) {
      return;
    }
    Duration period =
        DurationStyle.detectAndParse(
            context.getEnvironment().getProperty("muster.client.drain-period", "5s"));
    try {
      context.getBean(ApplicationInfoManager.class).setInstanceStatus(InstanceStatus.DOWN);
      clientAt(url).register(info);
      context.getBean(EurekaClient.class).shutdown();
      String path = "muster/pollers?listedForMs=" + (System.nanoTime() - startedAt) / 1_000_000;
      String answer =
          nodes.http.send(Nodes.request(url, path).build(), BodyHandlers.ofString()).body();
      period =
          answer.contains("\"somePoll\":false") && period.compareTo(BRIEF_DRAIN) > 0
              ? BRIEF_DRAIN
              : period;
    } catch (IOException | InterruptedException | RuntimeException error) {
      LOG.warn("Could not withdraw in order: " + error.getClass().getName());
    }
    LOG.info(
        "Stopping: serving for " + period.toMillis() + " ms more, until callers have noticed.");
    try {
      Thread.sleep(period.toMillis());
    } catch (InterruptedException interrupted) {
      Thread.currentThread().interrupt();
    }
  }
}
