package muster.spring;

import com.netflix.appinfo.InstanceInfo;
import com.netflix.discovery.EurekaClient;
import com.netflix.discovery.shared.transport.TransportClientFactory;
import java.net.http.HttpClient;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.Supplier;
import java.util.stream.Collectors;
import org.springframework.util.function.SingletonSupplier;

/** The links of the app's Eureka clients. There is usually one, and a second during a refresh. */
final class RegistryLinks {
  private final Scheduler scheduler;
  private final MusterProperties properties;
  private final ChangeAnnouncer announcer;
  private final Presence presence;
  private final Handover handover;
  private final SlowStart slowStart;
  private final OwnClients ownClients = new OwnClients();
  private final List<RegistryLink> links = new CopyOnWriteArrayList<>();
  private final Map<String, EurekaClient> unlinked = new ConcurrentHashMap<>();
  private final Set<String> beanNames = ConcurrentHashMap.newKeySet();
  private volatile boolean isRunning;
  private volatile boolean isStopping;

  RegistryLinks(
      Scheduler scheduler,
      MusterProperties properties,
      ChangeAnnouncer announcer,
      Presence presence) {
    this.scheduler = scheduler;
    this.properties = properties;
    this.announcer = announcer;
    this.presence = presence;
    handover = new Handover(scheduler);
    slowStart = new SlowStart(properties, scheduler::nowMs, System::currentTimeMillis);
  }

  /** The links whose clients are still in use. */
  List<RegistryLink> current() {
    return links.stream()
        .filter(link -> !link.isClosed() && !handover.keeps(link))
        .collect(Collectors.toList());
  }

  /** The clients that were built with a transport which the starter could not wrap. */
  List<EurekaClient> unlinked() {
    return List.copyOf(unlinked.values());
  }

  /** An Eureka client is being built. Gives the transport that it is to use. */
  TransportClientFactory link(InstanceInfo info, EurekaTransport transport) {
    Supplier<HttpClient> ownClient =
        SingletonSupplier.of(() -> ownClients.get(transport.config, transport.tls));
    RegistryLink link =
        new RegistryLink(scheduler, announcer, presence, slowStart, info, transport, ownClient);
    links.removeIf(RegistryLink::isClosed);
    links.stream()
        .filter(link::sharesNodeWith)
        .reduce((earlier, later) -> later)
        .ifPresent(link::inheritList);
    links.add(link);
    if (isStopping) {
      link.registration.markEnded();
    } else if (properties.getPush()) {
      link.startStream();
    }
    return new LinkedTransport(link, handover);
  }

  /** An Eureka client has been built as a bean. */
  void clientBuilt(EurekaClient client, String beanName) {
    if (!beanNames.add(beanName)) {
      Handover.prepare(client);
    }
    InstanceInfo info = client.getApplicationInfoManager().getInfo();
    Optional<RegistryLink> link =
        current().stream()
            .filter(it -> it.client() == null && it.registration.info == info)
            .reduce((earlier, later) -> later);
    if (link.isPresent()) {
      link.get().attach(client, beanName);
      return;
    }
    slowStart.begin(info);
    if (unlinked.put(beanName, client) == null && properties.getPush()) {
      NoStreamWarning.warn("the Eureka client uses Jersey 1, or a transport that is not a bean");
    }
  }

  /** A bean is about to be destroyed, which in a running app is the work of a refresh. */
  void clientDestroyed(EurekaClient client) {
    if (isRunning && !isStopping) {
      current().stream().filter(link -> link.client() == client).forEach(handover::begin);
    }
  }

  void appStarted() {
    isRunning = true;
  }

  /** Spring has given the record the status that it is to be listed with. */
  void recordReady() {
    handover.settle();
    current().stream().filter(link -> !link.registers()).forEach(handover::cancelPredecessors);
    for (EurekaClient client : unlinked.values()) {
      // Without a link, the registry's answer cannot be seen.
      if (client.getEurekaClientConfig().shouldRegisterWithEureka()) {
        presence.noteListed();
      }
    }
  }

  /** From now on no new client registers. */
  void appStopping() {
    isStopping = true;
    handover.endAll();
  }
}
