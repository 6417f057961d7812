package interop;

import java.util.List;
import org.springframework.beans.factory.annotation.Value;
import org.springframework.boot.autoconfigure.condition.ConditionalOnProperty;
import org.springframework.cloud.netflix.eureka.http.EurekaClientHttpRequestFactorySupplier;
import org.springframework.context.annotation.Bean;
import org.springframework.context.annotation.Configuration;
import org.springframework.http.client.ClientHttpRequestInterceptor;
import org.springframework.http.client.HttpComponentsClientHttpRequestFactory;
import org.springframework.http.client.InterceptingClientHttpRequestFactory;

/** Gives the Eureka client a bearer token in the way that most apps do. */
@Configuration(proxyBeanMethods = false)
@ConditionalOnProperty("interop.token")
class TokenInRequestFactory {
  @Bean
  EurekaClientHttpRequestFactorySupplier requestFactory(@Value("${interop.token}") String token) {
    ClientHttpRequestInterceptor bearer =
        (request, body, next) -> {
          request.getHeaders().setBearerAuth(token);
          return next.execute(request, body);
        };
    return (tls, verifier) ->
        new InterceptingClientHttpRequestFactory(new HttpComponentsClientHttpRequestFactory(), List.of(bearer));
  }
}
