package muster.spring;

import java.util.HashMap;
import java.util.Map;
import java.util.Random;

/**
 * Gives each option its share of the turns, to within a turn or two, in an order that has no
 * pattern. A fixed order would fall into step with anything else that counts calls. For example,
 * two groups that alternate would each meet a round robin at every second position only.
 */
final class Turns<K> {
  private static final double ROUNDING = 1e-9;

  /** Options that are no longer offered are forgotten once there are more of them than this. */
  private static final int MAX_ABSENT = 1000;

  private final Random random;

  /** The number of turns that each option is owed. It is negative for one that is ahead. */
  private final Map<K, Double> owed = new HashMap<>();

  Turns(Random random) {
    this.random = random;
  }

  /** Takes one turn. There must be at least one option, and each weight must be above zero. */
  synchronized K next(Map<K, Double> weights) {
    if (weights.size() == 1) {
      return weights.keySet().iterator().next();
    }
    if (owed.size() > weights.size() + MAX_ABSENT) {
      owed.keySet().retainAll(weights.keySet());
    }
    double totalWeight = 0;
    double totalOwed = 0;
    for (Map.Entry<K, Double> option : weights.entrySet()) {
      totalWeight += option.getValue();
      totalOwed += owed.getOrDefault(option.getKey(), 0.0);
    }
    K chosen = null;
    double totalOdds = 0;
    for (Map.Entry<K, Double> option : weights.entrySet()) {
      double share = option.getValue() / totalWeight;
      // The debts sum to zero unless options have come or gone, and then they are evened out.
      double debt = owed.getOrDefault(option.getKey(), 0.0) - share * totalOwed;
      owed.put(option.getKey(), debt + share);
      if (debt + share > ROUNDING) {
        // The odds grow as the debt nears a whole turn, so no option falls further behind.
        double odds = share / Math.max(1 - debt, ROUNDING);
        totalOdds += odds;
        chosen = random.nextDouble() * totalOdds <= odds ? option.getKey() : chosen;
      }
    }
    owed.merge(chosen, -1.0, Double::sum);
    return chosen;
  }
}
