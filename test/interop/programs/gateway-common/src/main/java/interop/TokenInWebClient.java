package interop;

import org.springframework.beans.factory.annotation.Value;
import org.springframework.boot.autoconfigure.condition.ConditionalOnProperty;
import org.springframework.context.annotation.Bean;
import org.springframework.context.annotation.Configuration;
import org.springframework.web.reactive.function.client.WebClient;

/** Gives the Eureka client a bearer token when `eureka.client.webclient.enabled` is set. */
@Configuration(proxyBeanMethods = false)
@ConditionalOnProperty("interop.token")
class TokenInWebClient {
  @Bean
  WebClient.Builder webClient(@Value("${interop.token}") String token) {
    return WebClient.builder().defaultHeaders(headers -> headers.setBearerAuth(token));
  }
}
