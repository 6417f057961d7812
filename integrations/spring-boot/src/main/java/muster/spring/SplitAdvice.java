package muster.spring;

import java.util.List;
import java.util.function.BooleanSupplier;
import org.aopalliance.intercept.MethodInterceptor;
import org.aopalliance.intercept.MethodInvocation;
import org.springframework.cloud.client.ServiceInstance;
import org.springframework.cloud.client.loadbalancer.Request;
import reactor.core.publisher.Flux;
import reactor.core.publisher.Mono;

/**
 * Narrows the list that a balancer gets for one call to the group whose turn it is. The list of a
 * service with no split and no slow start is passed on as it is.
 */
final class SplitAdvice implements MethodInterceptor {
  private final SupplierChain chain;
  private final GroupChooser chooser;
  private final BooleanSupplier hasOwnBalancer;

  /** Spring's cache gives the same list for each call, which then need not be searched again. */
  private volatile List<ServiceInstance> knownPlain;

  SplitAdvice(SupplierChain chain, GroupChooser chooser, BooleanSupplier hasOwnBalancer) {
    this.chain = chain;
    this.chooser = chooser;
    this.hasOwnBalancer = hasOwnBalancer;
  }

  @Override
  @SuppressWarnings("unchecked")
  public Object invoke(MethodInvocation call) throws Throwable {
    Object result = call.proceed();
    Object[] given = call.getArguments();
    if (!(result instanceof Flux) || !call.getMethod().getName().equals("get")) {
      return result;
    }
    Request<?> request =
        given.length == 1 && given[0] instanceof Request ? (Request<?>) given[0] : null;
    // Spring's balancers always pass the request, so whoever passes none to them wants the list.
    boolean isForCall = request != null || (given.length == 0 && hasOwnBalancer.getAsBoolean());
    return isForCall
        ? ((Flux<List<ServiceInstance>>) result).flatMap(list -> narrow(list, request))
        : result;
  }

  private Mono<List<ServiceInstance>> narrow(List<ServiceInstance> list, Request<?> request) {
    if (list == knownPlain) {
      return Mono.just(list);
    }
    if (GroupChooser.hasSplit(list)) {
      return chain.widen(list, request).map(chooser::nextGroup).map(this::withinGroup);
    }
    if (chooser.hasSlowStart(list)) {
      return Mono.just(withinGroup(list));
    }
    knownPlain = chain.givesFixedLists() ? list : null;
    return Mono.just(list);
  }

  /**
   * Spring's round robin has one position for all groups, so it cannot spread calls evenly within
   * each, and neither of Spring's balancers knows weights. They are therefore given one instance.
   */
  private List<ServiceInstance> withinGroup(List<ServiceInstance> members) {
    return members.isEmpty() || hasOwnBalancer.getAsBoolean()
        ? chooser.thinned(members)
        : List.of(chooser.nextInstance(members));
  }
}
