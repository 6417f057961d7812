package muster.spring;

import java.util.AbstractList;
import java.util.ArrayList;
import java.util.Collections;
import java.util.Comparator;
import java.util.IdentityHashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.LongSupplier;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import org.springframework.cloud.client.ServiceInstance;

/**
 * Reads the weights in a balancer's lists. Spring weighs an instance by repeating it, in a list
 * that it builds anew for each call and fills only as far as it is read. Five instances can make
 * thousands of entries, so such a list must not be read to its end on each call. It goes round by
 * round, and its first round has each instance once.
 */
final class Weights {
  private static final String SPRINGS_LIST = "LazyWeightedServiceInstanceList";
  private static final int MAX_LISTS = 100;

  /** Weights can change while their sum stays the same, so they are counted again this often. */
  private static final long RECOUNT_MS = 1000;

  private final boolean isWeighted;
  private final LongSupplier nowMs;
  private final Map<List<ServiceInstance>, Count> byFirstRound = new ConcurrentHashMap<>();

  /** {@code isWeighted} says that the lists are Spring's weighted ones, or filtered from those. */
  Weights(boolean isWeighted, LongSupplier nowMs) {
    this.isWeighted = isWeighted;
    this.nowMs = nowMs;
  }

  /** Returns the first round of a weighted list, and any other list as it is. */
  List<ServiceInstance> withoutRepeats(List<ServiceInstance> list) {
    if (!isWeighted && !list.getClass().getName().endsWith(SPRINGS_LIST)) {
      return list;
    }
    Set<ServiceInstance> seen = Collections.newSetFromMap(new IdentityHashMap<>());
    List<ServiceInstance> round = new ArrayList<>();
    for (ServiceInstance instance : list) {
      if (!seen.add(instance)) {
        break;
      }
      round.add(instance);
    }
    return round;
  }

  /** Returns each instance of the list once, with its weight. */
  List<Member> members(List<ServiceInstance> list) {
    List<ServiceInstance> round = withoutRepeats(list);
    if (round.size() == list.size()) {
      return count(list);
    }
    long now = nowMs.getAsLong();
    Count known = byFirstRound.get(round);
    if (known != null && known.total == list.size() && now - known.countedAt < RECOUNT_MS) {
      // Only the weights are reused, since an equal instance may have other labels by now.
      return IntStream.range(0, round.size())
          .mapToObj(n -> new Member(round.get(n), known.weights[n]))
          .collect(Collectors.toList());
    }
    List<Member> members = count(list);
    if (byFirstRound.size() >= MAX_LISTS) {
      byFirstRound.clear();
    }
    // For a retry, Spring takes one entry out of the list, and the first round may then be short.
    if (members.size() == round.size()) {
      byFirstRound.put(round, new Count(members, now));
    }
    return members;
  }

  /** Returns a list that repeats each member by its weight, round by round, without filling it. */
  static List<ServiceInstance> repeated(List<Member> members) {
    int total = members.stream().mapToInt(it -> it.weight).sum();
    if (total == members.size()) {
      return members.stream().map(it -> it.instance).collect(Collectors.toList());
    }
    List<Member> heaviestFirst = new ArrayList<>(members);
    heaviestFirst.sort(Comparator.comparingInt(it -> -it.weight));
    return new AbstractList<>() {
      @Override
      public int size() {
        return total;
      }

      @Override
      public ServiceInstance get(int index) {
        int rest = Objects.checkIndex(index, total);
        int roundsPassed = 0;
        // The rounds have all members until the lightest has had its turns, then one fewer.
        for (int width = heaviestFirst.size(); ; width--) {
          int rounds = heaviestFirst.get(width - 1).weight - roundsPassed;
          if (rest < rounds * width) {
            return heaviestFirst.get(rest % width).instance;
          }
          rest -= rounds * width;
          roundsPassed += rounds;
        }
      }
    };
  }

  private static List<Member> count(List<ServiceInstance> list) {
    Map<ServiceInstance, Integer> weights = new IdentityHashMap<>();
    List<ServiceInstance> instances = new ArrayList<>();
    for (ServiceInstance instance : list) {
      if (weights.merge(instance, 1, Integer::sum) == 1) {
        instances.add(instance);
      }
    }
    return instances.stream()
        .map(it -> new Member(it, weights.get(it)))
        .collect(Collectors.toList());
  }

  private static final class Count {
    final int[] weights;
    final int total;
    final long countedAt;

    Count(List<Member> members, long countedAt) {
      weights = members.stream().mapToInt(it -> it.weight).toArray();
      total = IntStream.of(weights).sum();
      this.countedAt = countedAt;
    }
  }
}
