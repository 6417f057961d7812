package muster.spring;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.AbstractList;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.Random;
import org.junit.jupiter.api.Test;
import org.springframework.cloud.client.DefaultServiceInstance;
import org.springframework.cloud.client.ServiceInstance;
import org.springframework.cloud.client.loadbalancer.DefaultRequest;
import org.springframework.cloud.client.loadbalancer.Request;
import org.springframework.cloud.loadbalancer.core.NoopServiceInstanceListSupplier;
import org.springframework.cloud.loadbalancer.core.ServiceInstanceListSupplier;
import reactor.core.publisher.Flux;

class WeightsTest {
  private final List<Member> members = new ArrayList<>();
  private long nowMs;
  private int reads;

  /** The Spring Cloud that these tests run on has no weights, so this stands in for its list. */
  private class LazyWeightedServiceInstanceList extends AbstractList<ServiceInstance> {
    private final List<ServiceInstance> entries = Weights.repeated(members);

    @Override
    public ServiceInstance get(int index) {
      reads++;
      return entries.get(index);
    }

    @Override
    public int size() {
      return entries.size();
    }
  }

  private ServiceInstance add(int weight, Map<String, String> metadata) {
    int port = members.size() + 1;
    ServiceInstance instance =
        new DefaultServiceInstance("orders-" + port, "orders", "127.0.0.1", port, false, metadata);
    members.add(new Member(instance, weight));
    return instance;
  }

  private List<ServiceInstance> firstOfEachList(int calls) {
    ServiceInstanceListSupplier bean =
        new NoopServiceInstanceListSupplier() {
          @Override
          @SuppressWarnings("rawtypes")
          public Flux<List<ServiceInstance>> get(Request request) {
            return Flux.just(new LazyWeightedServiceInstanceList());
          }
        };
    SplitSupplier supplier =
        new SplitSupplier(
            bean,
            new SupplierChain(bean, () -> "", () -> nowMs),
            new GroupChooser(new Ramps(() -> nowMs, () -> nowMs), new Random(1)),
            () -> false);
    return Flux.range(0, calls)
        .concatMap(n -> supplier.get(new DefaultRequest<>()))
        .map(list -> list.get(0))
        .collectList()
        .block();
  }

  @Test
  void readsOnlyTheFirstRoundForServiceWithNoSplit() {
    add(1000, Map.of());
    add(1001, Map.of());
    firstOfEachList(100);
    assertThat(reads).isLessThanOrEqualTo(100 * 4);
  }

  @Test
  void followsSplitAndWeightsAfterReadingTheWholeListOnce() {
    ServiceInstance light = add(1000, Map.of(Share.LABEL, "v=1:80"));
    ServiceInstance heavy = add(3000, Map.of(Share.LABEL, "v=1:80"));
    add(1, Map.of(Share.LABEL, "v=2:20"));
    List<ServiceInstance> chosen = firstOfEachList(100);
    assertThat(Collections.frequency(chosen, light)).isEqualTo(20);
    assertThat(Collections.frequency(chosen, heavy)).isEqualTo(60);
    assertThat(reads).isLessThanOrEqualTo(4001 + 100 * 8);
  }

  @Test
  void noticesWeightsThatChangeWhileTheirSumStays() {
    Weights weights = new Weights(true, () -> nowMs);
    ServiceInstance a = add(1, Map.of());
    ServiceInstance b = add(1, Map.of());
    assertThat(weights.members(List.of(a, b, a))).extracting(it -> it.weight).containsExactly(2, 1);
    nowMs += 1000;
    assertThat(weights.members(List.of(a, b, b))).extracting(it -> it.weight).containsExactly(1, 2);
  }

  @Test
  void repeatsMembersRoundByRound() {
    add(1, Map.of());
    add(4, Map.of());
    add(2, Map.of());
    assertThat(Weights.repeated(members))
        .extracting(ServiceInstance::getPort)
        .containsExactly(2, 3, 1, 2, 3, 2, 2);
  }
}
