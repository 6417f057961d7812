package muster.spring.internals;

import org.apache.commons.logging.LogFactory;
import org.springframework.cloud.config.client.ConfigClientProperties;
import org.springframework.cloud.config.client.ConfigClientRequestTemplateFactory;
import org.springframework.cloud.config.client.ConfigServicePropertySourceLocator;
import org.springframework.http.client.ClientHttpRequestInterceptor;
import org.springframework.web.client.RestTemplate;

/** Reaches the private fields of bootstrap's config client. It is not for apps to use. */
public final class ConfigClientInternals {
  private ConfigClientInternals() {}

  /** Gives the settings that the locator was made with. */
  public static ConfigClientProperties settings(ConfigServicePropertySourceLocator locator) {
    return (ConfigClientProperties)
        EurekaInternals.field(locator, "defaultProperties")
            .orElseThrow(() -> new UnsupportedOperationException("No field defaultProperties"));
  }

  /** Gives the HTTP client that the app has set on the locator, or one like the locator's own. */
  public static RestTemplate template(
      ConfigServicePropertySourceLocator locator, ConfigClientProperties settings) {
    return EurekaInternals.field(locator, "restTemplate")
        .map(RestTemplate.class::cast)
        .orElseGet(() -> newTemplate(locator, settings));
  }

  private static RestTemplate newTemplate(Object locator, ConfigClientProperties settings) {
    RestTemplate template =
        new ConfigClientRequestTemplateFactory(LogFactory.getLog(locator.getClass()), settings)
            .create();
    // Newer config clients keep the interceptor for an OAuth2 token here.
    EurekaInternals.field(locator, "additionalInterceptors")
        .ifPresent(
            all ->
                ((Iterable<?>) all)
                    .forEach(
                        it -> template.getInterceptors().add((ClientHttpRequestInterceptor) it)));
    return template;
  }
}
