package muster.spring;

import static org.assertj.core.api.Assertions.assertThat;

import com.netflix.appinfo.InstanceInfo;
import com.netflix.appinfo.LeaseInfo;
import com.netflix.discovery.shared.Applications;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;

class RegistryCopyTest {
  private final FakeScheduler clock = new FakeScheduler();
  private final RegistryCopy copy = new RegistryCopy(clock::nowMs);
  private final Applications list = new Applications();

  private void snapshot(long registeredAt, String... ids) {
    Map<List<String>, InstanceInfo> instances = new HashMap<>();
    for (String id : ids) {
      LeaseInfo lease =
          LeaseInfo.Builder.newBuilder().setRegistrationTimestamp(registeredAt).build();
      InstanceInfo.Builder instance = InstanceInfo.Builder.newBuilder().setAppName("ORDERS");
      instances.put(List.of("ORDERS", id), instance.setInstanceId(id).setLeaseInfo(lease).build());
    }
    copy.replace(instances);
  }

  private Stream<String> listed() {
    copy.writeTo(list, false);
    return list.getRegisteredApplications().stream()
        .flatMap(application -> application.getInstancesAsIsFromEureka().stream())
        .map(InstanceInfo::getId);
  }

  @Test
  void dropsWhatRegistryThatRemembersHasDropped() {
    snapshot(1, "a", "b");
    snapshot(1, "a");
    assertThat(listed()).containsExactly("a");
  }

  @Test
  void keepsWhatRestartedRegistryLacksForOneLease() {
    snapshot(1, "a", "b");
    snapshot(2, "a");
    clock.advance(89_999);
    assertThat(listed()).containsExactlyInAnyOrder("a", "b");
    clock.advance(1);
    assertThat(listed()).containsExactly("a");
  }

  @Test
  void findsNoChangeInListThatPollGotFromIt() {
    snapshot(1, "a", "b");
    Applications polled = copy.document(false);
    assertThat(copy.writeTo(polled, true)).isFalse();
    assertThat(copy.document(true).getAppsHashCode()).isEqualTo(polled.getReconcileHashCode());
  }

  @Test
  void undoesWhatLatePollHasWritten() {
    snapshot(1, "a", "b");
    Applications polled = copy.document(false);
    copy.put(List.of("ORDERS", "b"), null);
    copy.writeTo(list, false);
    assertThat(copy.writeTo(polled, true)).isTrue();
    assertThat(polled.size()).isOne();
  }
}
