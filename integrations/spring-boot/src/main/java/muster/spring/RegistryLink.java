package muster.spring;

import com.netflix.appinfo.InstanceInfo;
import com.netflix.discovery.EurekaClient;
import com.netflix.discovery.EurekaClientConfig;
import com.netflix.discovery.shared.Applications;
import com.netflix.discovery.shared.resolver.EurekaEndpoint;
import com.netflix.discovery.shared.transport.EurekaHttpClient;
import com.netflix.discovery.shared.transport.TransportClientFactory;
import java.net.http.HttpClient;
import java.util.Collections;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.Supplier;
import org.springframework.util.StringUtils;

/**
 * The stream and the registration that belong to one Eureka client. Spring builds a new client at
 * each refresh, and that client gets a new link.
 */
final class RegistryLink implements StreamEvents.Listener {
  private static final long MAX_POLL_WAIT_MS = 5000;
  private static final long NAMING_DELAY_MS = 500;

  final Nodes nodes;
  final Registration registration;
  private final Scheduler scheduler;
  private final EurekaClientConfig config;
  private final TransportClientFactory transport;
  private final boolean fetches;
  private final RegistryCopy copy;
  private final StreamReader reader;
  private final ListWriter writer;
  private final AtomicBoolean isClosed = new AtomicBoolean();
  private final Thread builder = Thread.currentThread();
  private volatile boolean streams;
  private volatile EurekaClient client;
  private volatile String beanName;

  RegistryLink(
      Scheduler scheduler,
      ChangeAnnouncer announcer,
      Presence presence,
      SlowStart slowStart,
      InstanceInfo info,
      EurekaTransport transport,
      Supplier<HttpClient> ownClient) {
    this.scheduler = scheduler;
    config = transport.config;
    this.transport = transport.factory;
    fetches = config.shouldFetchRegistry();
    nodes = new Nodes(scheduler, transport, ownClient);
    registration = new Registration(scheduler, nodes, presence, slowStart, info);
    copy = new RegistryCopy(scheduler::nowMs);
    reader =
        new StreamReader(
            scheduler,
            nodes,
            new StreamEvents(copy, this),
            fetches ? "" : "?service=",
            this::synced);
    writer = new ListWriter(scheduler, copy, reader::hasStream, announcer);
  }

  /** Starts from what an earlier link knows, which a registry that has restarted may still lack. */
  void inheritList(RegistryLink earlier) {
    copy.inherit(earlier.copy);
  }

  /** Opens the stream, unless the Eureka client asks for something that a stream cannot give. */
  void startStream() {
    if (StringUtils.hasText(config.fetchRegistryForRemoteRegions())) {
      NoStreamWarning.warn("eureka.client.fetch-remote-regions-registry is set");
    } else if (config.getRegistryRefreshSingleVipAddress() != null) {
      NoStreamWarning.warn("eureka.client.registry-refresh-single-vip-address is set");
    } else if (config.shouldUseDnsForFetchingServiceUrls()) {
      NoStreamWarning.warn("eureka.client.use-dns-for-fetching-service-urls is set");
    } else {
      streams = true;
      scheduler.run(reader);
    }
  }

  /** The Eureka client has been built, and is this bean of the app. */
  void attach(EurekaClient built, String name) {
    client = built;
    beanName = name;
    if (streams && fetches) {
      writer.start(built);
    }
  }

  /** It is null while the client is being built, and for a client that is not a bean. */
  EurekaClient client() {
    return client;
  }

  boolean isBeingBuiltByThisThread() {
    return client == null && builder == Thread.currentThread();
  }

  String beanName() {
    return beanName;
  }

  boolean registers() {
    return config.shouldRegisterWithEureka();
  }

  boolean removesEntryAtShutdown() {
    return config.shouldUnregisterOnShutdown();
  }

  boolean sharesNodeWith(RegistryLink other) {
    return !Collections.disjoint(nodes.urls(), other.nodes.urls());
  }

  /** Makes the client's connection to a node. */
  EurekaHttpClient connect(EurekaEndpoint endpoint) {
    nodes.noteConnection(endpoint);
    reader.checkNode();
    return transport.newClient(endpoint);
  }

  /** Answers a poll from the stream. It is empty if the poll must go to the registry. */
  Optional<Applications> answerPoll(boolean delta) {
    // Eureka gives a poll up after one fetch interval, so half of that is left for the registry.
    long waitMs = Math.min(MAX_POLL_WAIT_MS, 500L * config.getRegistryFetchIntervalSeconds());
    // An empty delta is right only for a list that is being kept up to date.
    boolean mayAnswer = streams && (!delta || writer.isWriting());
    return mayAnswer && reader.awaitStream(waitMs)
        ? Optional.of(copy.document(delta))
        : Optional.empty();
  }

  /**
   * Has the stream name the instance even if the registration that is being sent gets no answer, so
   * that the stream's node knows that the instance lives. Without the delay, that node would ask
   * for a record which is already on its way.
   */
  void nameInstanceSoon() {
    scheduler.schedule(NAMING_DELAY_MS, this::nameInstance);
  }

  /** From now on the stream names the instance, and its node asks for the record if it lacks it. */
  void nameInstance() {
    reader.use((fetches ? "?" : "?service=&") + registration.names());
  }

  /** A refresh is replacing the client. The stream stays, to show that the process lives. */
  void markReplaced() {
    registration.markReplaced();
    writer.stop();
  }

  void close() {
    if (isClosed.compareAndSet(false, true)) {
      registration.markEnded();
      writer.stop();
      reader.close();
      transport.shutdown();
    }
  }

  boolean isClosed() {
    return isClosed.get();
  }

  @Override
  public void changed() {
    writer.request();
  }

  @Override
  public void renew(NodeUrl node) {
    registration.renew(node);
  }

  @Override
  public void renewEverywhere() {
    registration.renewEverywhere();
  }

  private void synced() {
    writer.requestWhole();
  }
}
