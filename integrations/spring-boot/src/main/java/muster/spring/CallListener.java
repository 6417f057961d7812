package muster.spring;

import java.util.Optional;
import org.springframework.cloud.client.ServiceInstance;
import org.springframework.cloud.client.loadbalancer.CompletionContext;
import org.springframework.cloud.client.loadbalancer.LoadBalancerLifecycle;
import org.springframework.cloud.client.loadbalancer.Request;
import org.springframework.cloud.client.loadbalancer.Response;
import org.springframework.util.ClassUtils;

/**
 * Tells the watch of each call that Spring's balancer sends for Feign, Gateway, {@code RestClient}
 * or {@code RestTemplate}. An answer counts whatever its status.
 */
final class CallListener implements LoadBalancerLifecycle<Object, Object, ServiceInstance> {
  private static final String WEB_CLIENT_FILTERS =
      "org.springframework.cloud.client.loadbalancer.reactive.";

  /** The class that asks for listeners is about ten frames away. */
  private static final int MAX_FRAMES = 16;

  private static final boolean HAS_WEB_CLIENT =
      ClassUtils.isPresent(
          "org.springframework.web.reactive.function.client.WebClient",
          CallListener.class.getClassLoader());

  private final CallWatch watch;

  CallListener(CallWatch watch) {
    this.watch = watch;
  }

  /**
   * The balancing filters of {@code WebClient} parse an answer's cookies and status for any
   * listener, and fail the call if they cannot. So this one hides from them, and {@link
   * WebClientCalls} watches those calls. They ask with the same arguments as Gateway does, and only
   * the stack tells them apart.
   */
  @Override
  @SuppressWarnings("rawtypes")
  public boolean supports(Class requestContext, Class response, Class server) {
    return !HAS_WEB_CLIENT
        || StackWalker.getInstance()
            .walk(
                frames ->
                    frames
                        .limit(MAX_FRAMES)
                        .noneMatch(it -> it.getClassName().startsWith(WEB_CLIENT_FILTERS)));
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
