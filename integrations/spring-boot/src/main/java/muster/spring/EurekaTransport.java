package muster.spring;

import com.netflix.discovery.EurekaClientConfig;
import com.netflix.discovery.shared.transport.TransportClientFactory;
import java.util.function.Supplier;
import javax.net.ssl.SSLContext;

/** What an Eureka client was built with, which the starter's requests use too. */
final class EurekaTransport {
  final EurekaClientConfig config;
  final TransportClientFactory factory;

  /** Makes another factory in the same way, whose connections are not shared with the first. */
  final Supplier<TransportClientFactory> separateFactory;

  /** It is null if the app has no TLS settings for Eureka. */
  final SSLContext tls;

  EurekaTransport(
      EurekaClientConfig config,
      TransportClientFactory factory,
      Supplier<TransportClientFactory> separateFactory,
      SSLContext tls) {
    this.config = config;
    this.factory = factory;
    this.separateFactory = separateFactory;
    this.tls = tls;
  }
}
