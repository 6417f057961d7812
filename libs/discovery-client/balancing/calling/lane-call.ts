import type { ServiceInstance } from '#eureka-client';
import { isInLane, nameInLane } from '#protocol';
import { type ChoiceOptions, LoadBalancer, type Standing } from '../choosing/load-balancer.js';
import type { Lanes } from '../lanes/lanes.js';
import { Attempt } from './attempt.js';
import { isConnectTimeout } from './connection-errors.js';
import { type Ending, isUnsent } from './ending.js';
import { LaneAttempt } from './lane-attempt.js';
import { ServiceCall } from './service-call.js';

/**
 * A call in a lane. It goes to the lane's instances of the service, and to the ordinary ones only if the lane has none
 * that can be reached. Any hop further on may be at a breakpoint, so the call never gets a backup attempt.
 */
export class LaneCall<T> extends ServiceCall<T> {
  /** The instances of the lane that this call could not reach. */
  private readonly unreachable: ServiceInstance[] = [];

  constructor(
    override readonly lane: string,
    private readonly lanes: Lanes,
    ...parts: ConstructorParameters<typeof ServiceCall<T>>
  ) {
    super(...parts);
  }

  protected override pick(choice: ChoiceOptions): ServiceInstance {
    const { service, lane } = this;
    const options = { ...choice, lane, avoid: [...this.unreachable, ...(choice.avoid ?? [])] };
    return this.lanes.choose(service, lane, options) ?? super.pick(options);
  }

  protected override createAttempt(instance: ServiceInstance): Attempt<T> {
    return isInLane(instance.serviceId) ? new LaneAttempt(this, instance) : new Attempt(this, instance);
  }

  protected override isHedged(): boolean {
    return false;
  }

  protected override retryAfter(ending: Ending<T>, last: ServiceInstance): ServiceInstance | undefined {
    const attempt = this.attempts.at(-1);
    const next =
      attempt instanceof LaneAttempt ? this.retryInLane(attempt, ending) : super.retryAfter(ending, last);
    // A call that now waits for a ready instance, as gRPC's `waitForReady` does, may try the lane's again.
    if (!next) this.unreachable.length = 0;
    return next;
  }

  private retryInLane(attempt: LaneAttempt<T>, ending: Ending<T>): ServiceInstance | undefined {
    // An answer from the lane is final, whatever its status, since the developer wants to see it.
    if (ending.cause === 'answered') return undefined;
    // A client such as `fetch` gives up on a handshake by itself. That proves nothing while the machine answers probes.
    const isStillThere =
      attempt.wasKeptWaiting && ending.cause === 'refused' && isConnectTimeout(ending.error);
    if (!isStillThere && (isUnsent(ending) || ending.cause === 'gone')) this.giveUpOn(attempt, ending);
    if (!this.mayRepeat(ending)) return undefined;
    if (!isUnsent(ending) && !this.hasAttemptLeft()) return undefined;
    // A broken connection does not show that the process has ended, so the same instance is tried again.
    const next = isStillThere || ending.cause === 'broken' ? attempt.instance : this.choose([]);
    // Finding that the lane cannot be reached uses up no attempt, so even a call without retries falls back.
    if (next && isUnsent(ending)) this.attempts.pop();
    return next;
  }

  private giveUpOn({ instance, port }: Attempt<T>, { cause }: Ending<T>): void {
    const { absences } = this.lanes;
    this.unreachable.push(instance);
    absences.report(instance, port);
    // A closed port is found at once, so each call tries it again and finds a restarted process without delay.
    if (cause !== 'refused') absences.check(nameInLane(this.service, this.lane), instance, port, true);
  }
}

/**
 * The load balancer as calls in lanes use it. They choose as other calls do, but report no outcomes. A breakpoint or a
 * bug on a laptop makes the ordinary instances before it look slow or broken, which must not get those ejected.
 */
export class ReadOnlyBalancer extends LoadBalancer {
  constructor(private readonly balancer: LoadBalancer) {
    super();
  }

  choose(service: string, options?: ChoiceOptions): ServiceInstance {
    return this.balancer.choose(service, options);
  }

  /** Passes on what a probe has found, which is true of the instance whichever call has led to the probe. */
  override markBlocked(service: string, instance: ServiceInstance, cause: string | undefined): void {
    this.balancer.markBlocked?.(service, instance, cause);
  }

  override isHeld(service: string, instance: ServiceInstance): boolean {
    return this.balancer.isHeld?.(service, instance) ?? false;
  }

  override standingOf(service: string, instance: ServiceInstance): Standing {
    return this.balancer.standingOf?.(service, instance) ?? 'in-rotation';
  }
}
