package muster.spring;

import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.function.LongSupplier;
import java.util.function.Supplier;
import java.util.stream.Collectors;
import org.springframework.cloud.client.ServiceInstance;
import org.springframework.cloud.client.loadbalancer.Request;
import org.springframework.cloud.client.loadbalancer.RequestData;
import org.springframework.cloud.client.loadbalancer.RequestDataContext;
import org.springframework.cloud.client.loadbalancer.RetryableRequestContext;
import org.springframework.cloud.loadbalancer.core.DelegatingServiceInstanceListSupplier;
import org.springframework.cloud.loadbalancer.core.ServiceInstanceListSupplier;
import reactor.core.publisher.Flux;
import reactor.core.publisher.Mono;

/**
 * Looks behind the preferences in a balancer's chain of suppliers, so that a group which has no
 * instance in the caller's zone can still get its share. It looks only through Spring's own
 * suppliers, whose meaning is known. What an app's own supplier or a health check has left out
 * therefore stays out. So does an instance of another API version, which could not serve the call.
 */
final class SupplierChain {
  private static final String CACHE = springs("Caching");
  private static final String RETRY = springs("RetryAware");
  private static final String STICKY = springs("RequestBasedStickySession");
  private static final String WEIGHTED = springs("Weighted");
  private static final Set<String> PREFERENCES =
      Set.of(springs("ZonePreference"), springs("HintBased"), springs("Subset"));
  private static final Set<String> OTHERS = Set.of(CACHE, RETRY, STICKY, WEIGHTED);

  /** Reads the lists that the whole chain gives. */
  final Weights weights;

  /** The supplier behind each preference, beginning with the outermost. */
  private final List<Source> sources = new ArrayList<>();

  private final Supplier<String> stickyCookieName;
  private final boolean isAllSprings;
  private boolean avoidsPrevious;
  private boolean isSticky;

  SupplierChain(
      ServiceInstanceListSupplier outermost,
      Supplier<String> stickyCookieName,
      LongSupplier nowMs) {
    this.stickyCookieName = stickyCookieName;
    boolean isWeighted = false;
    ServiceInstanceListSupplier cache = null;
    ServiceInstanceListSupplier supplier = outermost;
    String name = supplier.getClass().getName();
    while (PREFERENCES.contains(name) || OTHERS.contains(name)) {
      // A cache does not pass the request on, so the suppliers behind it see no retry or cookie.
      avoidsPrevious |= cache == null && name.equals(RETRY);
      isSticky |= cache == null && name.equals(STICKY);
      isWeighted |= name.equals(WEIGHTED);
      cache = name.equals(CACHE) ? supplier : cache;
      supplier = ((DelegatingServiceInstanceListSupplier) supplier).getDelegate();
      if (PREFERENCES.contains(name)) {
        Source source = direct(supplier, new Weights(false, nowMs));
        sources.add(cache == null ? source : new BehindCache(cache, source));
      }
      name = supplier.getClass().getName();
    }
    weights = new Weights(isWeighted, nowMs);
    isAllSprings = name.equals(springs("DiscoveryClient"));
  }

  /** Spring's suppliers never change a list that they have given out, but an app's own may. */
  boolean givesFixedLists() {
    return isAllSprings;
  }

  /**
   * Returns the list that the whole chain gave, and after it the list behind each preference. The
   * request is null if the balancer passed none.
   */
  Mono<List<List<Member>>> widen(List<Member> preferred, Request<?> request) {
    if (sources.isEmpty()) {
      return Mono.just(List.of(preferred));
    }
    Object context = request == null ? null : request.getContext();
    return Flux.fromIterable(sources)
        .concatMap(source -> source.list(request))
        .filter(list -> !list.isEmpty())
        .startWith(List.of(preferred))
        .collectList()
        .map(lists -> stuck(lists, context).orElseGet(() -> withoutPrevious(lists, context)));
  }

  /** A session stays on its instance, even if only the split took it to that instance's zone. */
  private Optional<List<List<Member>>> stuck(List<List<Member>> lists, Object context) {
    if (!isSticky || !(context instanceof RequestDataContext)) {
      return Optional.empty();
    }
    return Optional.ofNullable(((RequestDataContext) context).getClientRequest())
        .map(RequestData::getCookies)
        .map(cookies -> cookies.getFirst(stickyCookieName.get()))
        .flatMap(
            id ->
                lists.get(lists.size() - 1).stream()
                    .filter(it -> id.equals(it.instance.getInstanceId()) && it.takesCalls)
                    .findFirst())
        .map(member -> List.of(List.of(member)));
  }

  /** Spring keeps a retry away from the instance that failed, so the wider lists must do so too. */
  private List<List<Member>> withoutPrevious(List<List<Member>> lists, Object context) {
    if (!avoidsPrevious || !(context instanceof RetryableRequestContext)) {
      return lists;
    }
    ServiceInstance previous = ((RetryableRequestContext) context).getPreviousServiceInstance();
    List<List<Member>> others =
        lists.stream()
            .map(all -> all.stream().filter(it -> !it.instance.equals(previous)))
            .map(rest -> rest.collect(Collectors.toList()))
            .collect(Collectors.toList());
    return others.get(others.size() - 1).isEmpty() ? lists : others;
  }

  /** The suppliers are known by name, because the oldest Spring Cloud lacks some of them. */
  private static String springs(String prefix) {
    return ServiceInstanceListSupplier.class.getPackageName()
        + "."
        + prefix
        + ServiceInstanceListSupplier.class.getSimpleName();
  }

  private static Source direct(ServiceInstanceListSupplier supplier, Weights weights) {
    return request ->
        (request == null ? supplier.get() : supplier.get(request)).next().map(weights::members);
  }

  private interface Source {
    Mono<List<Member>> list(Request<?> request);
  }

  /** Asks a supplier that the app has put behind a cache only when that cache has a new list. */
  private static final class BehindCache implements Source {
    private final ServiceInstanceListSupplier cache;
    private final Source source;

    /** The cache's list, and the list that the supplier gave while the cache held that one. */
    private volatile Map.Entry<List<ServiceInstance>, List<Member>> known;

    BehindCache(ServiceInstanceListSupplier cache, Source source) {
      this.cache = cache;
      this.source = source;
    }

    @Override
    public Mono<List<Member>> list(Request<?> request) {
      return cache.get().next().flatMap(this::listBehind);
    }

    private Mono<List<Member>> listBehind(List<ServiceInstance> cached) {
      Map.Entry<List<ServiceInstance>, List<Member>> pair = known;
      return pair != null && pair.getKey() == cached
          ? Mono.just(pair.getValue())
          : source.list(null).doOnNext(list -> known = Map.entry(cached, list));
    }
  }
}
