package muster.spring;

import java.util.Collection;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.springframework.boot.cloud.CloudPlatform;
import org.springframework.boot.context.properties.bind.Binder;
import org.springframework.boot.context.properties.source.ConfigurationPropertySources;
import org.springframework.boot.context.properties.source.MapConfigurationPropertySource;
import org.springframework.boot.env.OriginTrackedMapPropertySource;
import org.springframework.boot.origin.OriginTrackedValue;
import org.springframework.cloud.bootstrap.config.BootstrapPropertySource;
import org.springframework.core.env.ConfigurableEnvironment;
import org.springframework.core.env.MutablePropertySources;
import org.springframework.core.env.Profiles;
import org.springframework.core.env.PropertySource;

/**
 * The property sources that the app has from Config Servers. Spring keeps neither the digest of an
 * answer nor the fact that a refresh got none, so only these tell whether the app is up to date.
 */
final class LoadedConfig {
  static final String BOOTSTRAP_PREFIX = "bootstrapProperties-";

  private static final String IMPORT_PREFIX = "configserver:";

  /** The server puts this before the key of a value that it cannot decrypt. */
  private static final String INVALID_PREFIX = "invalid.";

  /** Spring keeps the values that the app itself has decrypted in these, above the others. */
  private static final Set<String> DECRYPTED = Set.of("decrypted", "decryptedBootstrap");

  private final ConfigurableEnvironment environment;
  private final MutablePropertySources sources;

  LoadedConfig(ConfigurableEnvironment environment) {
    this.environment = environment;
    sources = environment.getPropertySources();
  }

  /** Gives the names of the answer's sources that the app lacks, or has with other values. */
  Set<String> lacking(ConfigAnswer answer) {
    Set<String> names = new HashSet<>(namesIn(answer));
    names.removeIf(name -> has(answer, name));
    return names;
  }

  /** Whether the app has the source of this name with the values that the answer gives it. */
  boolean has(ConfigAnswer answer, String name) {
    PropertySource<?> source = sources.get(name);
    return source != null && plain(source.getSource()).equals(valuesIn(answer, name));
  }

  /** Gives null if the answer has no source of this name. */
  static Map<String, String> valuesIn(ConfigAnswer answer, String name) {
    String prefix = prefixOf(answer);
    Map<?, ?> served =
        name.startsWith(prefix) ? answer.sources.get(name.substring(prefix.length())) : null;
    return served == null ? null : plain(served);
  }

  /** Gives the names of the sources that nothing has replaced since the snapshot. */
  Set<String> untouchedSince(List<PropertySource<?>> snapshot) {
    return snapshot.stream()
        .filter(old -> sources.get(old.getName()) == old)
        .map(PropertySource::getName)
        .collect(Collectors.toCollection(HashSet::new));
  }

  /** Whether Spring has got any answer since the snapshot. It adds this source to each. */
  boolean wasAnswered(ConfigAnswer answer, List<PropertySource<?>> snapshot) {
    String name = (answer.isImport ? "" : BOOTSTRAP_PREFIX) + "configClient";
    return sources.contains(name) && !untouchedSince(snapshot).contains(name);
  }

  /** Gives those of these sources that hold decrypted values, none of which is still encrypted. */
  Set<String> needlessDecrypted(Set<String> names) {
    return names.stream()
        .filter(DECRYPTED::contains)
        .filter(
            name ->
                plain(sources.get(name).getSource()).keySet().stream().noneMatch(this::isEncrypted))
        .collect(Collectors.toSet());
  }

  private boolean isEncrypted(String key) {
    return lookUp(snapshot(), key).filter(it -> it.toString().startsWith("{cipher}")).isPresent();
  }

  /** Finds a key that the snapshot has, and that these keys newly mark as not decrypted. */
  static Optional<String> lostSecret(Collection<?> keys, List<PropertySource<?>> snapshot) {
    return keys.stream()
        .map(String::valueOf)
        .filter(key -> key.startsWith(INVALID_PREFIX) && lookUp(snapshot, key).isEmpty())
        .map(key -> key.substring(INVALID_PREFIX.length()))
        .filter(key -> lookUp(snapshot, key).isPresent())
        .findFirst();
  }

  /** Gives a key's value as it is written, before the app's decryption. */
  private static Optional<Object> lookUp(List<PropertySource<?>> snapshot, String key) {
    return snapshot.stream()
        .filter(it -> !ConfigurationPropertySources.isAttachedConfigurationPropertySource(it))
        .filter(it -> !DECRYPTED.contains(it.getName()))
        .flatMap(it -> Stream.ofNullable(it.getProperty(key)))
        .findFirst();
  }

  /** Gives the names of the sources that came from a Config Server. */
  Set<String> names() {
    return sources.stream()
        .filter(LoadedConfig::isFromServer)
        .map(PropertySource::getName)
        .collect(Collectors.toCollection(HashSet::new));
  }

  /** Gives the names under which the app keeps those sources of the answer that apply to it. */
  Set<String> namesIn(ConfigAnswer answer) {
    return answer.sources.keySet().stream()
        .filter(name -> !answer.isImport || applies(answer.sources.get(name)))
        .map(name -> prefixOf(answer) + name)
        .collect(Collectors.toSet());
  }

  /** Removes these sources, and gives their keys. */
  Set<String> remove(Set<String> names) {
    Set<String> keys = new HashSet<>();
    for (String name : names) {
      PropertySource<?> source = sources.remove(name);
      keys.addAll(plain(source == null ? null : source.getSource()).keySet());
    }
    return keys;
  }

  /** Gives all of the app's property sources, for {@link #restore}. */
  List<PropertySource<?>> snapshot() {
    return sources.stream().collect(Collectors.toList());
  }

  /** Puts the sources of a snapshot back, and gives the keys whose values that has changed. */
  Set<String> restore(List<PropertySource<?>> snapshot) {
    Set<String> keys = new HashSet<>();
    String previous = null;
    for (PropertySource<?> old : snapshot) {
      PropertySource<?> current = sources.get(old.getName());
      if (current != old) {
        keys.addAll(differences(old.getSource(), current == null ? null : current.getSource()));
      }
      if (current != null) {
        sources.replace(old.getName(), old);
      } else if (previous == null) {
        sources.addFirst(old);
      } else {
        sources.addAfter(previous, old);
      }
      previous = old.getName();
    }
    // Property sources are equal if their names are.
    for (PropertySource<?> current : sources) {
      if (!snapshot.contains(current)) {
        keys.addAll(plain(current.getSource()).keySet());
        sources.remove(current.getName());
      }
    }
    return keys;
  }

  private static String prefixOf(ConfigAnswer answer) {
    return answer.isImport ? IMPORT_PREFIX : BOOTSTRAP_PREFIX;
  }

  /** Under bootstrap, the sources of Vault, Consul and Kubernetes differ only in their class. */
  private static boolean isFromServer(PropertySource<?> source) {
    return source instanceof BootstrapPropertySource
        ? ((BootstrapPropertySource<?>) source).getDelegate().getClass()
            == OriginTrackedMapPropertySource.class
        : source.getName().startsWith(IMPORT_PREFIX);
  }

  /** An import leaves out a document that is meant for other profiles or another platform. */
  private boolean applies(Map<?, ?> served) {
    Binder binder = new Binder(new MapConfigurationPropertySource(served));
    String[] profiles =
        binder.bind("spring.config.activate.on-profile", String[].class).orElse(new String[0]);
    CloudPlatform platform =
        binder.bind("spring.config.activate.on-cloud-platform", CloudPlatform.class).orElse(null);
    CloudPlatform actual = CloudPlatform.getActive(environment);
    return (profiles.length == 0 || environment.acceptsProfiles(Profiles.of(profiles)))
        && (platform == null || platform == (actual == null ? CloudPlatform.NONE : actual));
  }

  private static Set<String> differences(Object one, Object other) {
    Map<String, String> first = plain(one);
    Map<String, String> second = plain(other);
    return Stream.of(first, second)
        .flatMap(values -> values.keySet().stream())
        .filter(key -> !first.containsKey(key) || !first.get(key).equals(second.get(key)))
        .collect(Collectors.toSet());
  }

  /** Gives a source's values as they were served, before any decryption, and without origins. */
  private static Map<String, String> plain(Object source) {
    Map<String, String> values = new HashMap<>();
    if (source instanceof Map) {
      ((Map<?, ?>) source)
          .forEach(
              (key, value) ->
                  values.put(
                      String.valueOf(key),
                      String.valueOf(
                          value instanceof OriginTrackedValue
                              ? ((OriginTrackedValue) value).getValue()
                              : value)));
    }
    return values;
  }
}
