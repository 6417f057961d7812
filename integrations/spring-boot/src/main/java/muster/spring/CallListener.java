package muster.spring;

import java.util.Optional;
import org.springframework.cloud.client.ServiceInstance;
import org.springframework.cloud.client.loadbalancer.CompletionContext;
import org.springframework.cloud.client.loadbalancer.LoadBalancerLifecycle;
import org.springframework.cloud.client.loadbalancer.Request;
import org.springframework.cloud.client.loadbalancer.Response;

/**
 * Tells the watch of each call that Spring's balancer sends, whether through Feign, Gateway, {@code
 * RestClient}, {@code RestTemplate} or {@code WebClient}. An answer counts whatever its status.
 */
final class CallListener implements LoadBalancerLifecycle<Object, Object, ServiceInstance> {
  private final CallWatch watch;

  CallListener(CallWatch watch) {
    this.watch = watch;
  }

  @Override
  public void onStart(Request<Object> request) {}

  @Override
  public void onStartRequest(Request<Object> request, Response<ServiceInstance> choice) {
    targetOf(choice).ifPresent(watch::sent);
  }

  @Override
  public void onComplete(CompletionContext<Object, ServiceInstance, Object> call) {
    Optional<Target> target = targetOf(call.getLoadBalancerResponse());
    if (call.status() == CompletionContext.Status.SUCCESS) {
      target.ifPresent(watch::answered);
    } else if (call.status() == CompletionContext.Status.FAILED) {
      target.ifPresent(it -> watch.failed(it, call.getThrowable()));
    }
  }

  private static Optional<Target> targetOf(Response<ServiceInstance> choice) {
    return Optional.ofNullable(choice).map(Response::getServer).map(Target::new);
  }
}
