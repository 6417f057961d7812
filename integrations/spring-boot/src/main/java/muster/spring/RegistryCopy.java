package muster.spring;

import com.netflix.appinfo.InstanceInfo;
import com.netflix.discovery.shared.Application;
import com.netflix.discovery.shared.Applications;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.TimeUnit;

/**
 * What the stream has listed, by application and id, and what of it Eureka's client still lacks.
 */
final class RegistryCopy {
  private final Map<List<String>, InstanceInfo> instances = new HashMap<>();
  private final Map<List<String>, Long> keptUntil = new HashMap<>();
  private final Set<List<String>> changed = new HashSet<>();

  /** A null instance removes it. */
  synchronized void put(List<String> key, InstanceInfo instance) {
    instances.compute(key, (same, old) -> instance);
    keptUntil.remove(key);
    changed.add(key);
  }

  /** What a restarted registry lacks is probably alive, so it is kept for one lease. */
  synchronized void replace(Map<List<String>, InstanceInfo> snapshot) {
    boolean remembers =
        snapshot.entrySet().stream()
            .anyMatch(it -> isSameRegistration(it.getValue(), instances.get(it.getKey())));
    Map.copyOf(instances)
        .forEach(
            (key, old) -> {
              long leaseNs = TimeUnit.SECONDS.toNanos(old.getLeaseInfo().getDurationInSecs());
              if (!remembers) {
                keptUntil.putIfAbsent(key, System.nanoTime() + leaseNs);
              } else if (!keptUntil.containsKey(key)) {
                put(key, null);
              }
            });
    snapshot.forEach(this::put);
  }

  /** The whole list, or a delta with nothing but the hash. */
  synchronized Applications document(boolean delta) {
    Applications all = new Applications();
    instances.forEach((key, instance) -> write(all, key, instance));
    Applications document = delta ? new Applications() : all;
    document.setAppsHashCode(all.getReconcileHashCode());
    return document;
  }

  /** Brings the client's list up to date, and tells whether that changed anything. */
  synchronized boolean writeTo(Applications target, boolean whole) {
    Map.copyOf(keptUntil).entrySet().stream()
        .filter(it -> System.nanoTime() - it.getValue() >= 0)
        .forEach(it -> put(it.getKey(), null));
    if (whole) {
      changed.addAll(instances.keySet());
      for (Application application : target.getRegisteredApplications()) {
        for (InstanceInfo instance : application.getInstancesAsIsFromEureka()) {
          changed.add(List.of(instance.getAppName(), instance.getId()));
        }
      }
    }
    changed.forEach(key -> write(target, key, instances.get(key)));
    boolean hasChanged = !changed.isEmpty();
    changed.clear();
    return hasChanged;
  }

  private static boolean isSameRegistration(InstanceInfo a, InstanceInfo b) {
    return a != null
        && b != null
        && a.getLeaseInfo().getRegistrationTimestamp()
            == b.getLeaseInfo().getRegistrationTimestamp();
  }

  private static void write(Applications target, List<String> key, InstanceInfo instance) {
    Application application = target.getRegisteredApplications(key.get(0));
    if (application == null && instance != null) {
      application = new Application(key.get(0));
      target.addApplication(application);
    }
    InstanceInfo old = application == null ? null : application.getByInstanceId(key.get(1));
    if (instance != null) {
      application.addInstance(instance);
    } else if (old != null) {
      application.removeInstance(old);
      if (application.size() == 0) {
        target.removeApplication(application);
      }
    }
  }
}
