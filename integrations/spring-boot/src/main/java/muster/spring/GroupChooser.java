package muster.spring;

import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.stream.Collectors;
import org.springframework.cloud.client.ServiceInstance;

/** The rules by which one service's calls follow its split and its instances' slow starts. */
final class GroupChooser {
  /** The name under which the instances without a label are taken together. No group has it. */
  private static final String NO_GROUP = "";

  private final Ramps ramps;
  private final Random random;
  private final Turns<String> groupTurns;
  private final Turns<ServiceInstance> instanceTurns;

  GroupChooser(Ramps ramps, Random random) {
    this.ramps = ramps;
    this.random = random;
    groupTurns = new Turns<>(random);
    instanceTurns = new Turns<>(random);
  }

  static boolean hasSplit(List<ServiceInstance> instances) {
    for (ServiceInstance instance : instances) {
      if (Share.label(instance, Share.LABEL) != null || Share.isHeld(instance)) {
        return true;
      }
    }
    return false;
  }

  boolean hasSlowStart(List<ServiceInstance> instances) {
    for (ServiceInstance instance : instances) {
      if (ramps.weightOf(instance) < 1) {
        return true;
      }
    }
    return false;
  }

  /**
   * Chooses a group by its percentage, and returns the members that may get the call.
   *
   * @param lists the usable instances, beginning with those that the app prefers and ending with
   *     all of them. The group is chosen among all, and its members come from the first list that
   *     has any.
   */
  List<ServiceInstance> nextGroup(List<List<ServiceInstance>> lists) {
    Map<String, Double> weights = groupWeights(lists.get(lists.size() - 1));
    if (weights.isEmpty()) {
      return List.of();
    }
    String group = groupTurns.next(weights);
    return lists.stream()
        .map(list -> membersOf(group, list))
        .filter(members -> !members.isEmpty())
        .findFirst()
        .orElseThrow();
  }

  /** Spring's weights repeat an instance in the list, so each appearance adds to its weight. */
  ServiceInstance nextInstance(List<ServiceInstance> members) {
    Map<ServiceInstance, Double> weights = new HashMap<>();
    members.forEach(instance -> weights.merge(instance, ramps.weightOf(instance), Double::sum));
    return instanceTurns.next(weights);
  }

  /**
   * Leaves each instance that is starting out of some of the lists, for a balancer that makes its
   * own choice. An instance of at least average weight always stays, so the list is never emptied.
   */
  List<ServiceInstance> thinned(List<ServiceInstance> members) {
    double[] weights = members.stream().mapToDouble(ramps::weightOf).toArray();
    double total = 0;
    for (double weight : weights) {
      total += weight;
    }
    List<ServiceInstance> kept = new ArrayList<>();
    for (int n = 0; n < weights.length; n++) {
      if (random.nextDouble() * total <= weights[n] * weights.length) {
        kept.add(members.get(n));
      }
    }
    return kept;
  }

  /**
   * A list has instances without a label beside labelled ones when two applications share a virtual
   * host name, or while a change is arriving. Those get their share by head count, and the split
   * divides the rest.
   */
  private static Map<String, Double> groupWeights(List<ServiceInstance> instances) {
    Map<String, Double> weights = new HashMap<>();
    int labelled = 0;
    int unlabelled = 0;
    for (ServiceInstance instance : instances) {
      Share share = Share.of(instance);
      if (!takesCalls(instance, share)) {
        continue;
      }
      if (share == null) {
        unlabelled++;
      } else {
        labelled++;
        weights.merge(share.group, share.percent, Math::max);
      }
    }
    if (unlabelled > 0) {
      double percents = weights.values().stream().mapToDouble(Double::doubleValue).sum();
      weights.put(NO_GROUP, labelled == 0 ? 1 : percents * unlabelled / labelled);
    }
    return weights;
  }

  private static List<ServiceInstance> membersOf(String group, List<ServiceInstance> instances) {
    return instances.stream()
        .filter(
            instance -> {
              Share share = Share.of(instance);
              return takesCalls(instance, share)
                  && group.equals(share == null ? NO_GROUP : share.group);
            })
        .collect(Collectors.toList());
  }

  private static boolean takesCalls(ServiceInstance instance, Share share) {
    return !Share.isHeld(instance) && (share == null || share.percent > 0);
  }
}
