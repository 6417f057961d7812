package muster.spring;

import java.util.List;
import java.util.Map;
import java.util.function.BooleanSupplier;
import org.springframework.cloud.client.ServiceInstance;
import org.springframework.cloud.client.loadbalancer.Request;
import org.springframework.cloud.loadbalancer.core.DelegatingServiceInstanceListSupplier;
import org.springframework.cloud.loadbalancer.core.SelectedInstanceCallback;
import org.springframework.cloud.loadbalancer.core.ServiceInstanceListSupplier;
import reactor.core.publisher.Flux;
import reactor.core.publisher.Mono;

/**
 * Narrows the list that a balancer gets for one call to the group whose turn it is. The list of a
 * service with no split and no slow start is passed on as it is.
 */
final class SplitSupplier extends DelegatingServiceInstanceListSupplier
    implements SelectedInstanceCallback {
  private final SupplierChain chain;
  private final GroupChooser chooser;
  private final BooleanSupplier hasOwnBalancer;

  /** Spring's cache gives the same list for each call, which then need not be searched again. */
  private volatile List<ServiceInstance> knownPlain;

  private volatile Map.Entry<List<ServiceInstance>, List<Member>> knownMembers;

  SplitSupplier(
      ServiceInstanceListSupplier bean,
      SupplierChain chain,
      GroupChooser chooser,
      BooleanSupplier hasOwnBalancer) {
    super(bean);
    this.chain = chain;
    this.chooser = chooser;
    this.hasOwnBalancer = hasOwnBalancer;
  }

  /** Spring's balancers always pass the request, so whoever passes none to them wants the list. */
  @Override
  public Flux<List<ServiceInstance>> get() {
    return hasOwnBalancer.getAsBoolean()
        ? delegate.get().flatMap(list -> narrow(list, null))
        : delegate.get();
  }

  @Override
  @SuppressWarnings("rawtypes")
  public Flux<List<ServiceInstance>> get(Request request) {
    return delegate.get(request).flatMap(list -> narrow(list, request));
  }

  @Override
  public void selectedServiceInstance(ServiceInstance instance) {
    if (delegate instanceof SelectedInstanceCallback) {
      ((SelectedInstanceCallback) delegate).selectedServiceInstance(instance);
    }
  }

  private Mono<List<ServiceInstance>> narrow(List<ServiceInstance> list, Request<?> request) {
    if (list == knownPlain) {
      return Mono.just(list);
    }
    List<ServiceInstance> instances = chain.weights.withoutRepeats(list);
    if (GroupChooser.hasSplit(instances)) {
      return chain.widen(members(list), request).map(chooser::nextGroup).map(this::withinGroup);
    }
    if (chooser.hasSlowStart(instances)) {
      return Mono.just(withinGroup(members(list)));
    }
    knownPlain = chain.givesFixedLists() ? list : null;
    return Mono.just(list);
  }

  private List<Member> members(List<ServiceInstance> list) {
    Map.Entry<List<ServiceInstance>, List<Member>> known = knownMembers;
    if (known == null || known.getKey() != list) {
      known = Map.entry(list, chain.weights.members(list));
      knownMembers = chain.givesFixedLists() ? known : null;
    }
    return known.getValue();
  }

  /**
   * Spring's round robin has one position for all groups, so it cannot spread calls evenly within
   * each, and neither of Spring's balancers knows weights. They are therefore given one instance.
   */
  private List<ServiceInstance> withinGroup(List<Member> members) {
    return members.isEmpty() || hasOwnBalancer.getAsBoolean()
        ? Weights.repeated(chooser.thinned(members))
        : List.of(chooser.nextInstance(members));
  }
}
