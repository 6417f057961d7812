package muster.spring;

import com.netflix.appinfo.InstanceInfo;
import com.netflix.appinfo.InstanceInfo.InstanceStatus;
import com.netflix.discovery.shared.Applications;
import com.netflix.discovery.shared.resolver.EurekaEndpoint;
import com.netflix.discovery.shared.transport.EurekaHttpClient;
import com.netflix.discovery.shared.transport.EurekaHttpResponse;
import com.netflix.discovery.shared.transport.TransportClientFactory;
import com.netflix.discovery.shared.transport.decorator.EurekaHttpClientDecorator;

/**
 * Stands between one Eureka client and its transport. It answers polls from the stream, and holds
 * back the writes that would undo a handover or a withdrawal.
 */
final class LinkedTransport implements TransportClientFactory {
  private final RegistryLink link;
  private final Handover handover;

  LinkedTransport(RegistryLink link, Handover handover) {
    this.link = link;
    this.handover = handover;
  }

  @Override
  public EurekaHttpClient newClient(EurekaEndpoint endpoint) {
    return new LinkedClient(link.connect(endpoint));
  }

  @Override
  public void shutdown() {
    if (!handover.keeps(link)) {
      link.close();
    }
  }

  private static <T> EurekaHttpResponse<T> answer(int status, T entity) {
    return EurekaHttpResponse.anEurekaHttpResponse(status, entity).build();
  }

  private final class LinkedClient extends EurekaHttpClientDecorator {
    private final EurekaHttpClient client;

    LinkedClient(EurekaHttpClient client) {
      this.client = client;
    }

    @Override
    public EurekaHttpResponse<Applications> getApplications(String... regions) {
      return link.answerPoll(false)
          .map(list -> answer(200, list))
          .orElseGet(() -> client.getApplications(regions));
    }

    @Override
    public EurekaHttpResponse<Applications> getDelta(String... regions) {
      return link.answerPoll(true)
          .map(list -> answer(200, list))
          .orElseGet(() -> client.getDelta(regions));
    }

    @Override
    public EurekaHttpResponse<Void> register(InstanceInfo info) {
      return handover.register(
          link,
          () -> link.registration.write(() -> sendRecord(info)).orElseGet(() -> answer(204, null)));
    }

    @Override
    public EurekaHttpResponse<InstanceInfo> sendHeartBeat(
        String app, String id, InstanceInfo info, InstanceStatus override) {
      return link.registration
          .write(() -> client.sendHeartBeat(app, id, info, override))
          .orElseGet(() -> answer(200, null));
    }

    @Override
    public EurekaHttpResponse<Void> cancel(String app, String id) {
      if (handover.keeps(link) || link.registration.hasWithdrawn()) {
        return answer(200, null);
      }
      link.registration.markCancelled();
      return client.cancel(app, id);
    }

    @Override
    public void shutdown() {
      client.shutdown();
    }

    @Override
    protected <R> EurekaHttpResponse<R> execute(RequestExecutor<R> request) {
      return request.execute(client);
    }

    private EurekaHttpResponse<Void> sendRecord(InstanceInfo info) {
      link.registration.markSent();
      link.nameInstanceSoon();
      try {
        return link.registration.send(client, info);
      } finally {
        link.nameInstance();
      }
    }
  }
}
