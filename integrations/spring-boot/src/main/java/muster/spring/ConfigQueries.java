package muster.spring;

import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import muster.spring.internals.ConfigClientInternals;
import org.springframework.aop.framework.AopProxyUtils;
import org.springframework.beans.BeanUtils;
import org.springframework.beans.factory.BeanFactoryUtils;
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
import org.springframework.util.ClassUtils;
import org.springframework.util.ReflectionUtils;
import org.springframework.util.StringUtils;
import org.springframework.web.client.RestTemplate;

/**
 * Finds out what the app's config client asks for: the queries that Spring has made for imports,
 * and one if the app uses bootstrap. Each has an id. A refresh may change them.
 */
final class ConfigQueries {
  private static final String BOOTSTRAP_ID = "bootstrap";

  private final ConfigurableApplicationContext context;
  private final ConfigurableEnvironment environment;
  private final ContextRefresher refresher;

  /** Bootstrap's settings as they were when the app started, or null without bootstrap. */
  private final ConfigClientProperties bootstrapAtStart;

  private final Object bootstrapSourceAtStart;

  /** A refresh that fails may make only some of the queries, so these outlast it. */
  private final Map<String, ConfigImports.Asked> imports = new LinkedHashMap<>();

  /** The queries of a refresh that was undone, or null. */
  private List<ConfigImports.Asked> undone;

  ConfigQueries(ConfigurableApplicationContext context, ContextRefresher refresher) {
    this.context = context;
    this.refresher = refresher;
    environment = context.getEnvironment();
    bootstrapAtStart = locator().map(ConfigClientInternals::settings).map(this::copy).orElse(null);
    bootstrapSourceAtStart = bootstrapSource();
  }

  /** A refresh holds the same lock while it binds the config client's settings again. */
  Map<String, ConfigQuery> all() {
    synchronized (refresher) {
      if (latestImports() != undone) {
        latestImports().forEach(asked -> imports.put(asked.id(), asked));
      }
      Map<String, ConfigQuery> queries = new LinkedHashMap<>();
      imports.forEach((id, asked) -> queries.put(id, ofImport(asked)));
      locator().ifPresent(locator -> queries.put(BOOTSTRAP_ID, ofBootstrap(locator)));
      return queries;
    }
  }

  /** Whether the latest refresh has made this query. */
  boolean wasAsked(String id) {
    return id.equals(BOOTSTRAP_ID) || latestImports().stream().anyMatch(it -> it.id().equals(id));
  }

  /** Forgets the queries that a refresh which has succeeded did not make. */
  void forgetUnasked() {
    synchronized (refresher) {
      imports.keySet().removeIf(id -> !wasAsked(id));
    }
  }

  /** Gives an action that puts the present queries back. Both need the lock of the refresh. */
  Runnable restorer() {
    Map<String, ConfigImports.Asked> before = new LinkedHashMap<>(imports);
    return () -> {
      undone = latestImports();
      imports.clear();
      imports.putAll(before);
    };
  }

  private List<ConfigImports.Asked> latestImports() {
    return context.containsBean("bootstrapContext")
        ? ConfigImports.latest(context.getBean("bootstrapContext"))
        : List.of();
  }

  private ConfigQuery ofImport(ConfigImports.Asked asked) {
    ConfigClientProperties settings = copy(asked.settings);
    settings.setName(asked.name);
    settings.setLabel(asked.label);
    if (settings.getDiscovery().isEnabled()) {
      discover(settings);
    } else {
      settings.setUri(asked.urls);
    }
    return new ConfigQuery(
        settings, asked.profiles, true, () -> fromBootstrapContext(RestTemplate.class));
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
