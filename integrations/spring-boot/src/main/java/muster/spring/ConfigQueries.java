package muster.spring;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import muster.spring.internals.ConfigClientInternals;
import org.springframework.aop.framework.AopProxyUtils;
import org.springframework.beans.BeanUtils;
import org.springframework.beans.factory.BeanFactoryUtils;
import org.springframework.boot.context.properties.bind.Binder;
import org.springframework.boot.context.properties.bind.PropertySourcesPlaceholdersResolver;
import org.springframework.boot.context.properties.source.ConfigurationPropertySources;
import org.springframework.cloud.bootstrap.config.PropertySourceLocator;
import org.springframework.cloud.client.ServiceInstance;
import org.springframework.cloud.client.discovery.DiscoveryClient;
import org.springframework.cloud.config.client.ConfigClientProperties;
import org.springframework.cloud.config.client.ConfigServicePropertySourceLocator;
import org.springframework.cloud.context.refresh.ContextRefresher;
import org.springframework.context.ConfigurableApplicationContext;
import org.springframework.core.env.AbstractEnvironment;
import org.springframework.core.env.ConfigurableEnvironment;
import org.springframework.core.env.PropertySource;
import org.springframework.util.ClassUtils;
import org.springframework.util.ReflectionUtils;
import org.springframework.util.StringUtils;
import org.springframework.web.client.RestTemplate;

/**
 * Finds out what the app's config client asks for: one query for each {@code configserver:} import,
 * and one if the app uses bootstrap. They are worked out anew each time, since a refresh may change
 * them.
 */
final class ConfigQueries {
  private final ConfigurableApplicationContext context;
  private final ConfigurableEnvironment environment;
  private final ContextRefresher refresher;

  /** Bootstrap's settings as they were when the app started, or null without bootstrap. */
  private final ConfigClientProperties bootstrapAtStart;

  private final Object bootstrapSourceAtStart;

  ConfigQueries(ConfigurableApplicationContext context, ContextRefresher refresher) {
    this.context = context;
    this.refresher = refresher;
    environment = context.getEnvironment();
    bootstrapAtStart = locator().map(ConfigClientInternals::settings).map(this::copy).orElse(null);
    bootstrapSourceAtStart = bootstrapSource();
  }

  int count() {
    boolean imports = fromBootstrapContext(ConfigClientProperties.class) != null;
    return (imports ? importedUrls().size() : 0) + (bootstrapAtStart == null ? 0 : 1);
  }

  ConfigQuery get(int index) throws NoStream {
    List<ConfigQuery> all = all();
    if (index >= all.size()) {
      throw new NoStream("the app no longer imports the Config Server", true);
    }
    return all.get(index);
  }

  /** A refresh holds the same lock while it binds the config client's settings again. */
  List<ConfigQuery> all() {
    synchronized (refresher) {
      List<ConfigQuery> queries = new ArrayList<>();
      ConfigClientProperties imported = fromBootstrapContext(ConfigClientProperties.class);
      if (imported != null) {
        importedUrls().forEach(urls -> queries.add(ofImport(copy(imported), urls)));
      }
      locator().ifPresent(locator -> queries.add(ofBootstrap(locator)));
      return queries;
    }
  }

  private ConfigQuery ofImport(ConfigClientProperties settings, String urls) {
    if (settings.getDiscovery().isEnabled()) {
      discover(settings);
    } else if (urls.isBlank()) {
      Binder.get(environment)
          .bind("spring.cloud.config.uri", String[].class)
          .ifBound(settings::setUri);
    } else {
      settings.setUri(
          Arrays.stream(urls.split(",")).map(url -> url.split("\\?")[0]).toArray(String[]::new));
    }
    if (!StringUtils.hasText(settings.getProfile())) {
      settings.setProfile("default");
    }
    String profiles = settings.getProfile().equals("default") ? profiles() : settings.getProfile();
    return new ConfigQuery(
        settings, profiles, true, () -> fromBootstrapContext(RestTemplate.class));
  }

  /**
   * At the start, bootstrap asks for the profiles that are active before the app's own files are
   * read. In a refresh it asks for all of them. Its name and label never come from the server.
   */
  private ConfigQuery ofBootstrap(ConfigServicePropertySourceLocator locator) {
    ConfigurableEnvironment local = new AbstractEnvironment() {};
    environment.getPropertySources().stream()
        .filter(source -> !source.getName().startsWith(LoadedConfig.BOOTSTRAP_PREFIX))
        .filter(
            source -> !ConfigurationPropertySources.isAttachedConfigurationPropertySource(source))
        .forEach(local.getPropertySources()::addLast);
    ConfigurationPropertySources.attach(local);
    ConfigClientProperties settings = ConfigClientInternals.settings(locator).override(local);
    if (settings.getDiscovery().isEnabled()) {
      settings.setUri(bootstrapAtStart.getUri());
      settings.setUsername(bootstrapAtStart.getUsername());
      settings.setPassword(bootstrapAtStart.getPassword());
      discover(settings);
    }
    boolean wasRefreshed = bootstrapSource() != bootstrapSourceAtStart;
    String profiles =
        local.getProperty(
            "spring.cloud.config.profile", wasRefreshed ? "" : bootstrapAtStart.getProfile());
    return new ConfigQuery(
        settings,
        StringUtils.hasText(profiles) ? profiles : profiles(),
        false,
        () -> ConfigClientInternals.template(locator, settings));
  }

  /** Takes the servers from the registry. If it lists none, those found earlier are kept. */
  private void discover(ConfigClientProperties settings) {
    DiscoveryClient registry = context.getBeanProvider(DiscoveryClient.class).getIfUnique();
    if (registry == null) {
      return;
    }
    List<String> urls = new ArrayList<>();
    for (ServiceInstance server : registry.getInstances(settings.getDiscovery().getServiceId())) {
      Map<String, String> metadata = server.getMetadata();
      urls.add(server.getUri() + metadata.getOrDefault("configPath", "").replaceFirst("^/?", "/"));
      if (metadata.containsKey("password")) {
        settings.setUsername(metadata.getOrDefault("user", "user"));
        settings.setPassword(metadata.get("password"));
      }
    }
    if (!urls.isEmpty()) {
      settings.setUri(urls.toArray(String[]::new));
    }
  }

  /** Gives what follows {@code configserver:} in each import. Every file may have its own. */
  private Set<String> importedUrls() {
    List<Binder> binders = new ArrayList<>(List.of(Binder.get(environment)));
    for (PropertySource<?> source : environment.getPropertySources()) {
      if (source.getName().startsWith("Config resource")) {
        binders.add(
            new Binder(
                ConfigurationPropertySources.from(source),
                new PropertySourcesPlaceholdersResolver(environment)));
      }
    }
    Set<String> urls = new LinkedHashSet<>();
    for (Binder binder : binders) {
      for (String value :
          binder.bind("spring.config.import", String[].class).orElse(new String[0])) {
        for (String location : value.split(";")) {
          String[] parts = location.trim().split("^(optional:)?configserver:", -1);
          if (parts.length == 2) {
            urls.add(parts[1]);
          }
        }
      }
    }
    return urls;
  }

  private String profiles() {
    String[] active = environment.getActiveProfiles();
    return String.join(",", active.length > 0 ? active : environment.getDefaultProfiles());
  }

  private Object bootstrapSource() {
    return environment.getPropertySources().get(LoadedConfig.BOOTSTRAP_PREFIX + "configClient");
  }

  private Optional<ConfigServicePropertySourceLocator> locator() {
    if (context.getParent() == null) {
      return Optional.empty();
    }
    return BeanFactoryUtils.beansOfTypeIncludingAncestors(
            context.getParent(), PropertySourceLocator.class)
        .values()
        .stream()
        .map(bean -> Optional.ofNullable(AopProxyUtils.getSingletonTarget(bean)).orElse(bean))
        .filter(ConfigServicePropertySourceLocator.class::isInstance)
        .map(ConfigServicePropertySourceLocator.class::cast)
        .findFirst();
  }

  /**
   * Gives null unless an import has put an object of this type there. Boot 4 moved the class of the
   * bootstrap context to another package, so it is called by name.
   */
  private <T> T fromBootstrapContext(Class<T> type) {
    if (!context.containsBean("bootstrapContext")) {
      return null;
    }
    Object bean = context.getBean("bootstrapContext");
    return type.cast(
        ReflectionUtils.invokeMethod(
            ClassUtils.getMethod(bean.getClass(), "getOrElse", Class.class, Object.class),
            bean,
            type,
            null));
  }

  private ConfigClientProperties copy(ConfigClientProperties settings) {
    ConfigClientProperties copy = new ConfigClientProperties(environment);
    BeanUtils.copyProperties(settings, copy);
    return copy;
  }
}
