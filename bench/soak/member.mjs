import { setTimeout as sleep } from 'node:timers/promises';
import { fleetInstance, heartbeatOf, registrationOf } from '../support/fleet.mjs';
import { count, fault } from './findings.mjs';

const LEASE = { renewalIntervalInSecs: 10, durationInSecs: 30 };
export const RENEWAL_MS = LEASE.renewalIntervalInSecs * 1000;
export const LEASE_MS = LEASE.durationInSecs * 1000;
/** How long a write, or the end of a lease, may take to show everywhere. */
export const SETTLE_MS = 5000;
/** A node answers a write before it passes it on. */
const HAND_OVER_MS = 250;

/** Plays an Eureka client, and knows what the registry should say of it. Its id is never used again. */
export class Member {
  edition = 0;
  status = 'UP';
  /** When it began to cancel, or fell silent. */
  leftAt = Infinity;
  /** When its latest write should show everywhere. */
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

  /** Whether its latest write was answered by a node that halted a moment later, and so may not have it. */
  get inDoubt() {
    const { node, at } = this.#write ?? {};
    return node?.haltedAt.some((halt) => Math.abs(halt - at) < HAND_OVER_MS) ?? false;
  }

  /** Whether what `node` listed at `time` must show its latest write, or the end of its lease. */
  isDue(node, time) {
    if (!this.#byLease && !this.inDoubt) return time > this.#dueAt;
    const dueAt = this.#dueAt + (this.inDoubt ? LEASE_MS + RENEWAL_MS : 0);
    // A lease does not run while its node stands still.
    const dueOn = (other) => dueAt + other.frozenMs(this.leftAt, dueAt);
    // A starting node gives a new lease to what its peer lists although the lease has run out.
    const mayHaveLapsed = node.startedAt > this.leftAt + LEASE_MS - RENEWAL_MS - SETTLE_MS;
    const onTrust = mayHaveLapsed && this.nodes.some((peer) => node.startedAt < dueOn(peer));
    return time > Math.max(dueOn(node), onTrust ? node.startedAt + LEASE_MS + SETTLE_MS : 0);
  }

  get farewell() {
    return `${this.#byLease ? 'fell silent' : 'cancelled'} at ${Math.round(this.leftAt / 1000)} s`;
  }

  /** The first time and for each change of metadata. */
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
      // A node that has yet to hear of this member does not know what to change.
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
    return (this.#queue = this.#queue.then(work).finally(() => this.#pending--));
  }

  /** Tries its own node first, then the others, until one answers. */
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
