package muster.spring;

import java.util.Objects;
import org.springframework.cloud.client.ServiceInstance;

/** The address at which an instance of a service is called. */
final class Target {
  final String service;
  final String host;
  final int port;

  Target(ServiceInstance instance) {
    service = instance.getServiceId();
    host = instance.getHost();
    port = instance.getPort();
  }

  @Override
  public boolean equals(Object other) {
    return other instanceof Target
        && port == ((Target) other).port
        && Objects.equals(host, ((Target) other).host)
        && Objects.equals(service, ((Target) other).service);
  }

  @Override
  public int hashCode() {
    return Objects.hash(service, host, port);
  }

  /** Names come from the registry, so a control character in one is not passed on to a log. */
  @Override
  public String toString() {
    return (service + " at " + host + ":" + port).replaceAll("\\p{Cc}", "?");
  }
}
