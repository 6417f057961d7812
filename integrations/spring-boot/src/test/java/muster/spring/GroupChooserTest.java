package muster.spring;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.within;

import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.function.Supplier;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;
import org.springframework.cloud.client.DefaultServiceInstance;
import org.springframework.cloud.client.ServiceInstance;

class GroupChooserTest {
  private long nowMs;
  private long wallMs = 1_000_000;
  private int ports;
  private final Ramps ramps = new Ramps(() -> nowMs, () -> wallMs);
  private final Weights weights = new Weights(false, () -> nowMs);
  private final GroupChooser chooser = new GroupChooser(ramps, new Random(1));

  private ServiceInstance instance(Map<String, String> metadata) {
    return new DefaultServiceInstance(
        "orders-" + ++ports, "orders", "127.0.0.1", ports, false, metadata);
  }

  private ServiceInstance member(String label) {
    return instance(Map.of(Share.LABEL, label));
  }

  private ServiceInstance starting(String label) {
    return instance(Map.of(SlowStart.LABEL, label));
  }

  private List<ServiceInstance> thinned(ServiceInstance... instances) {
    return Weights.repeated(chooser.thinned(weights.members(List.of(instances))));
  }

  private static <T> List<T> repeat(int times, Supplier<T> step) {
    return Stream.generate(step).limit(times).collect(Collectors.toList());
  }

  private List<Integer> callsTo(int calls, List<ServiceInstance> all) {
    List<ServiceInstance> chosen =
        repeat(calls, () -> chooser.nextInstance(chooser.nextGroup(List.of(weights.members(all)))));
    return all.stream().map(it -> Collections.frequency(chosen, it)).collect(Collectors.toList());
  }

  @ParameterizedTest
  @CsvSource({"90, 10, 1, 7", "50, 50, 2, 2", "99.5, 0.5, 3, 1", "33.33, 66.67, 5, 3"})
  void givesEachGroupItsShareInAnyRunOfCalls(double a, double b, int sizeA, int sizeB) {
    List<ServiceInstance> all = new ArrayList<>(repeat(sizeA, () -> member("version=1:" + a)));
    all.addAll(repeat(sizeB, () -> member("version=2:" + b)));
    for (int calls = 200; calls < 300; calls++) {
      List<Integer> counts = callsTo(calls, all);
      double toA = counts.subList(0, sizeA).stream().mapToInt(it -> it).sum();
      assertThat(toA).isCloseTo(calls * a / 100, within(2.0));
      for (List<Integer> group : List.of(counts.subList(0, sizeA), counts.subList(sizeA, ports))) {
        assertThat(Collections.max(group) - Collections.min(group)).isLessThanOrEqualTo(2);
      }
    }
  }

  @Test
  void givesTheShareOfMissingGroupToTheOthersAboveZero() {
    ServiceInstance held = instance(Map.of(Share.HOLD_LABEL, "true"));
    List<ServiceInstance> all = List.of(member("v=1:30"), member("v=2:10"), member("v=3:0"), held);
    assertThat(callsTo(400, all)).containsExactly(300, 100, 0, 0);
    assertThat(chooser.nextGroup(List.of(weights.members(List.of(member("v=3:0.00"), held)))))
        .isEmpty();
  }

  @Test
  void givesInstancesWithNoReadableLabelTheirShareByHeadCount() {
    List<ServiceInstance> all =
        List.of(member("v=a:b:90"), member("v=2:10"), instance(null), member("nonsense"));
    assertThat(callsTo(400, all)).containsExactly(180, 20, 100, 100);
  }

  @Test
  void spreadsCallsEvenlyThroughBalancerThatHasOnePositionForAllGroups() {
    List<ServiceInstance> all =
        List.of(member("v=1:50"), member("v=1:50"), member("v=2:50"), member("v=2:50"));
    int[] position = {0};
    List<ServiceInstance> chosen =
        repeat(
            4000,
            () -> chooser.nextGroup(List.of(weights.members(all))).get(position[0]++ % 2).instance);
    all.forEach(it -> assertThat(Collections.frequency(chosen, it)).isBetween(900, 1100));
  }

  @Test
  void followsWeightsAndSlowStartsWithinTheGroup() {
    ServiceInstance heavy = member("v=2:62");
    ServiceInstance cold = instance(Map.of(Share.LABEL, "v=2:62", SlowStart.LABEL, "1000000+1000"));
    assertThat(callsTo(1000, List.of(member("v=1:38"), cold, heavy, heavy, heavy)))
        .startsWith(380, 20, 600);
  }

  @Test
  void raisesWeightFromTenthToOneOnWhicheverClockIsFurther() {
    ServiceInstance halfway = starting("999500+1000");
    ServiceInstance ahead = starting("9000000+1000");
    assertThat(ramps.weightOf(halfway)).isCloseTo(0.55, within(1e-9));
    assertThat(ramps.weightOf(ahead)).isEqualTo(0.1);
    nowMs += 500;
    wallMs += 500;
    assertThat(chooser.hasSlowStart(List.of(halfway))).isFalse();
    assertThat(ramps.weightOf(ahead)).isCloseTo(0.55, within(1e-9));
    nowMs += 500;
    assertThat(ramps.weightOf(ahead)).isEqualTo(1);
  }

  @ParameterizedTest
  @ValueSource(strings = {"", "soon", "9000000+0", "9000000+-5", "99999999999999999999+1"})
  void ignoresSlowStartThatCannotBeRead(String label) {
    assertThat(ramps.weightOf(starting(label))).isEqualTo(1);
  }

  @Test
  void showsStartingInstanceToAppsOwnBalancerOnlyAtTimes() {
    ServiceInstance warm = instance(Map.of());
    ServiceInstance cold = starting("1000000+1000");
    List<List<ServiceInstance>> lists = repeat(1100, () -> thinned(warm, cold));
    assertThat(lists).allMatch(list -> list.contains(warm));
    assertThat(Collections.frequency(lists, List.of(warm, cold))).isBetween(160, 240);
    assertThat(repeat(100, () -> thinned(cold))).containsOnly(List.of(cold));
  }
}
