package muster.spring;

import org.springframework.cloud.client.ServiceInstance;

/** An instance in a balancer's list, with what the choice of a group needs to know of it. */
final class Member {
  final ServiceInstance instance;

  /** The number of times that the list has the instance, which is how Spring gives weights. */
  final int weight;

  /** It is null for an instance that is in no group. */
  final Share share;

  final boolean takesCalls;

  Member(ServiceInstance instance, int weight) {
    this.instance = instance;
    this.weight = weight;
    share = Share.of(instance);
    takesCalls = !Share.isHeld(instance) && (share == null || share.percent > 0);
  }
}
