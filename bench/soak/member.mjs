import { setTimeout as sleep } from 'node:timers/promises';
import { fleetInstance, heartbeatOf, registrationOf } from '../support/fleet.mjs';
import { count, fault } from './findings.mjs';

const LEASE = { renewalIntervalInSecs: 10, durationInSecs: 30 };
export const RENEWAL_MS = LEASE.renewalIntervalInSecs * 1000;
export const LEASE_MS = LEASE.durationInSecs * 1000;
/** The time that a write, or the expiry of a lease, may take to become visible on every node. */
export const SETTLE_MS = 5000;
/** A node answers a write before replicating it, so a node that halts within this time of a write may lose it. */
const HAND_OVER_MS = 250;

/** Simulates one instance with its Eureka client, and tracks what the registry should list for it. No id is reused. */
export class Member {
  edition = 0;
  status = 'UP';
  /** The time at which the instance began to cancel its registration, or stopped sending heartbeats. */
  leftAt = Infinity;
  /** The time by which every node should show the instance's latest write. */
  #dueAt = Infinity;
  #write;
  #byLease = false;
  #dirtyAt = 0;
  #queue = Promise.resolve();
  #pending = 0;

  constructor(n, nodes) {
    ({ app: this.app, instanceId: this.id } = fleetInstance(n));
    this.n = n;
    this.nodes = nodes;
  }

  get busy() {
    return this.#pending > 0;
  }

  get #path() {
    return `/eureka/apps/${this.app}/${this.id}`;
  }

  get #instance() {
    const instance = fleetInstance(this.n, { edition: `${this.edition}` });
    return { ...instance, status: 'UP', leaseInfo: LEASE, lastDirtyTimestamp: `${this.#dirtyAt}` };
  }

  /**
   * Whether the instance's latest write may be lost, because the node that accepted it was killed or frozen just
   * then.
   */
  get inDoubt() {
    const { node, at } = this.#write ?? {};
    return node?.haltedAt.some((halt) => Math.abs(halt - at) < HAND_OVER_MS) ?? false;
  }

  /** Whether a list that `node` served at `time` must already reflect the instance's latest write or its expiry. */
  isDue(node, time) {
    if (!this.#byLease && !this.inDoubt) return time > this.#dueAt;
    const dueAt = this.#dueAt + (this.inDoubt ? LEASE_MS + RENEWAL_MS : 0);
    // A node does not count the time for which it was frozen against a lease, so the deadline moves by that time.
    const dueOn = (other) => dueAt + other.frozenMs(this.leftAt, dueAt);
    // A node that starts copies its peers' instances and gives each a new lease, even one whose lease has just
    // expired. Such an instance may stay listed on that node for one more lease.
    const mayHaveLapsed = node.startedAt > this.leftAt + LEASE_MS - RENEWAL_MS - SETTLE_MS;
    const mayHaveNewLease = mayHaveLapsed && this.nodes.some((peer) => node.startedAt < dueOn(peer));
    return time > Math.max(dueOn(node), mayHaveNewLease ? node.startedAt + LEASE_MS + SETTLE_MS : 0);
  }

  get departure() {
    return `${this.#byLease ? 'fell silent' : 'cancelled'} at ${Math.round(this.leftAt / 1000)} s`;
  }

  /**
   * Registers the instance. Each call sends a new `edition` in the metadata, so it also serves to edit the instance.
   */
  register() {
    return this.#change('Registrations', () => {
      this.edition++;
      this.#dirtyAt = Math.max(Date.now(), this.#dirtyAt + 1);
      return registrationOf(this.#instance);
    });
  }

  override(status) {
    this.status = status;
    return this.#change('Overrides', () => ({ method: 'PUT', path: `${this.#path}/status?value=${status}` }));
  }

  cancel() {
    this.leftAt = performance.now();
    return this.#change('Cancels', () => ({ method: 'DELETE', path: this.#path }));
  }

  fallSilent() {
    this.leftAt = performance.now();
    this.#byLease = true;
    this.#dueAt = this.leftAt + LEASE_MS + SETTLE_MS;
    count('Leases left to expire');
  }

  renew() {
    return this.#inTurn(async () => {
      if (this.leftAt < Infinity) return;
      const { status } = await this.#send(heartbeatOf(this.#instance));
      count('Heartbeats');
      if (status !== 404) return;
      count('Heartbeats that got 404');
      await this.#send(registrationOf(this.#instance));
    });
  }

  #change(what, requestOf) {
    this.#dueAt = Infinity;
    return this.#inTurn(async () => {
      let answer;
      // A node answers 404 if the registration has not been replicated to it yet. The next node is then tried.
      for (let tries = 0; tries < this.nodes.length; tries++) {
        answer = await this.#send(requestOf(), tries);
        if (answer.status !== 404) break;
      }
      this.#write = { node: answer.node, at: performance.now() };
      this.#dueAt = performance.now() + SETTLE_MS;
      count(what);
    });
  }

  #inTurn(work) {
    this.#pending++;
    this.#queue = this.#queue.then(work).finally(() => this.#pending--);
    return this.#queue;
  }

  /** Sends the request to the instance's preferred node, and then to the others in turn, until one answers. */
  async #send(request, skip = 0) {
    for (let turn = this.n + skip; ; turn++) {
      const node = this.nodes[turn % this.nodes.length];
      const status = (await node.send(request))?.status;
      if (status < 300 || status === 404) return { node, status };
      if (status) fault('request refused', `${request.method} at ${node.name}: ${status}`);
      await sleep(10);
    }
  }
}
