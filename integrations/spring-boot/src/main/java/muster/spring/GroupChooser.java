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
  List<Member> nextGroup(List<List<Member>> lists) {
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

  ServiceInstance nextInstance(List<Member> members) {
    Map<ServiceInstance, Double> weights = new HashMap<>();
    members.forEach(
        it -> weights.merge(it.instance, it.weight * ramps.weightOf(it.instance), Double::sum));
    return instanceTurns.next(weights);
  }

  /**
   * Leaves each instance that is starting out of some of the lists, for a balancer that makes its
   * own choice. An instance of at least average weight always stays, so the list is never emptied.
   */
  List<Member> thinned(List<Member> members) {
    double[] warmths = members.stream().mapToDouble(it -> ramps.weightOf(it.instance)).toArray();
    double total = 0;
    long entries = 0;
    for (int n = 0; n < warmths.length; n++) {
      total += warmths[n] * members.get(n).weight;
      entries += members.get(n).weight;
    }
    List<Member> kept = new ArrayList<>();
    for (int n = 0; n < warmths.length; n++) {
      if (random.nextDouble() * total <= warmths[n] * entries) {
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
  private static Map<String, Double> groupWeights(List<Member> members) {
    Map<String, Double> weights = new HashMap<>();
    int labelled = 0;
    int unlabelled = 0;
    for (Member member : members) {
      Share share = member.share;
      if (!member.takesCalls) {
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

  private static List<Member> membersOf(String group, List<Member> all) {
    return all.stream()
        .filter(it -> it.takesCalls && group.equals(it.share == null ? NO_GROUP : it.share.group))
        .collect(Collectors.toList());
  }
}
