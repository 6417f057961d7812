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
import java.util.function.LongSupplier;

/**
 * What the stream has listed, by application and id, and what of it Eureka's client still lacks.
 */
final class RegistryCopy {
  private final LongSupplier nowMs;
  private final Map<List<String>, InstanceInfo> instances = new HashMap<>();
  private final Map<List<String>, Long> keptUntil = new HashMap<>();
  private final Set<List<String>> unwritten = new HashSet<>();

  RegistryCopy(LongSupplier nowMs) {
    this.nowMs = nowMs;
  }

  /** Takes over the instances of another copy, and how long each is still kept. */
  synchronized void inherit(RegistryCopy earlier) {
    synchronized (earlier) {
      instances.putAll(earlier.instances);
      keptUntil.putAll(earlier.keptUntil);
    }
  }

  /** A null instance removes it. */
  synchronized void put(List<String> key, InstanceInfo instance) {
    instances.compute(key, (same, old) -> instance);
    keptUntil.remove(key);
    unwritten.add(key);
  }

  /**
   * Takes a complete list. A registry that remembers none of the known registrations has restarted.
   * What it lacks is then probably alive, so that is kept for one lease.
   */
  synchronized void replace(Map<List<String>, InstanceInfo> snapshot) {
    boolean remembers =
        snapshot.entrySet().stream()
            .anyMatch(it -> isSameRegistration(it.getValue(), instances.get(it.getKey())));
    Map.copyOf(instances)
        .forEach(
            (key, old) -> {
              long leaseMs = TimeUnit.SECONDS.toMillis(old.getLeaseInfo().getDurationInSecs());
              if (!remembers) {
                keptUntil.putIfAbsent(key, nowMs.getAsLong() + leaseMs);
              } else if (!keptUntil.containsKey(key)) {
                put(key, null);
              }
            });
    snapshot.forEach(this::put);
  }

  /** The answer to a poll: the whole list, or a delta with nothing but the hash. */
  @SuppressWarnings("deprecation")
  synchronized Applications document(boolean delta) {
    Applications all = new Applications();
    instances.forEach((key, instance) -> write(all, key, instance));
    Applications document = delta ? new Applications() : all;
    document.setAppsHashCode(all.getReconcileHashCode());
    // Eureka's client never asks for a delta while its list has no version.
    document.setVersion(1L);
    return document;
  }

  /**
   * Brings the client's list up to date, and tells whether that changed it. With {@code whole},
   * every instance is compared, and not only those that the stream has touched since the last time.
   */
  synchronized boolean writeTo(Applications target, boolean whole) {
    Map.copyOf(keptUntil).entrySet().stream()
        .filter(it -> nowMs.getAsLong() >= it.getValue())
        .forEach(it -> put(it.getKey(), null));
    if (whole) {
      unwritten.addAll(instances.keySet());
      for (Application application : target.getRegisteredApplications()) {
        for (InstanceInfo instance : application.getInstancesAsIsFromEureka()) {
          unwritten.add(List.of(application.getName(), instance.getId()));
        }
      }
    }
    boolean hasChanged = false;
    for (List<String> key : unwritten) {
      hasChanged |= write(target, key, instances.get(key));
    }
    unwritten.clear();
    return hasChanged;
  }

  private static boolean isSameRegistration(InstanceInfo a, InstanceInfo b) {
    return a != null
        && b != null
        && a.getLeaseInfo().getRegistrationTimestamp()
            == b.getLeaseInfo().getRegistrationTimestamp();
  }

  private static boolean write(Applications target, List<String> key, InstanceInfo instance) {
    Application application = target.getRegisteredApplications(key.get(0));
    InstanceInfo old = application == null ? null : application.getByInstanceId(key.get(1));
    if (old == instance) {
      return false;
    }
    if (application == null) {
      application = new Application(key.get(0));
      target.addApplication(application);
    }
    if (instance != null) {
      application.addInstance(instance);
    } else {
      application.removeInstance(old);
      if (application.size() == 0) {
        target.removeApplication(application);
      }
    }
    return true;
  }
}
