package muster.spring;

import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.WeakHashMap;
import java.util.concurrent.CopyOnWriteArrayList;
import org.apache.commons.logging.LogFactory;
import org.springframework.boot.context.config.ConfigData;
import org.springframework.boot.context.config.ConfigDataLoader;
import org.springframework.boot.context.config.ConfigDataLoaderContext;
import org.springframework.boot.context.config.ConfigDataResource;
import org.springframework.cloud.config.client.ConfigClientProperties;
import org.springframework.cloud.config.client.ConfigServerConfigDataResource;

/**
 * Notes the queries that Spring makes for {@code configserver:} imports. One import may lead to
 * several, since Spring asks again when it knows the profiles, and with the name and label that the
 * first answer has set. Spring makes a new loader for the start and for each refresh, and offers it
 * every resource. This one declines them all. It is not for apps to use.
 */
public final class ConfigImports implements ConfigDataLoader<ConfigDataResource> {
  private static final String RESOURCE =
      "org.springframework.cloud.config.client.ConfigServerConfigDataResource";

  /** The queries of each app's latest start or refresh, by its bootstrap context. */
  private static final Map<Object, List<Asked>> LATEST =
      Collections.synchronizedMap(new WeakHashMap<>());

  /** One query. Its parts are copied, because a refresh may bind the settings again. */
  static final class Asked {
    final ConfigClientProperties settings;
    final String[] urls;
    final String name;
    final String profiles;
    final String label;

    Asked(Object resource) {
      settings = ((ConfigServerConfigDataResource) resource).getProperties();
      urls = settings.getUri().clone();
      name = settings.getName();
      profiles = ((ConfigServerConfigDataResource) resource).getProfiles();
      label = settings.getLabel();
    }

    /** It is equal for equal queries. It may hold a login, so it is never logged. */
    String id() {
      String servers = settings.getDiscovery().isEnabled() ? "" : String.join(",", urls);
      return String.join("\n", servers, name, profiles, label);
    }
  }

  private final List<Asked> asked = new CopyOnWriteArrayList<>();

  static List<Asked> latest(Object bootstrapContext) {
    return LATEST.getOrDefault(bootstrapContext, List.of());
  }

  @Override
  public boolean isLoadable(ConfigDataLoaderContext context, ConfigDataResource resource) {
    if (resource.getClass().getName().equals(RESOURCE)) {
      try {
        asked.add(new Asked(resource));
        // Boot 4 moved the class that this method returns, so it is called by name.
        LATEST.put(
            ConfigDataLoaderContext.class.getMethod("getBootstrapContext").invoke(context), asked);
      } catch (ReflectiveOperationException | RuntimeException | LinkageError unknown) {
        LogFactory.getLog(ConfigImports.class).debug("Cannot note an import.", unknown);
      }
    }
    return false;
  }

  @Override
  public ConfigData load(ConfigDataLoaderContext context, ConfigDataResource resource) {
    throw new UnsupportedOperationException();
  }
}
