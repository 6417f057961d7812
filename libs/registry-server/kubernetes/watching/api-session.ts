import { type Clock, Gate, type Log } from '#common';
import type { ApiAccess } from '../api/api-access.js';
import { ApiClient } from '../api/api-client.js';
import type { ApiError } from '../api/api-error.js';
import type { Resource } from '../api/collection.js';
import { Outages } from './outages.js';
import { RetryTurns } from './retry-turns.js';

/** Each resource has its own limit, so that slow lists of pods do not hold up the list of Services. */
const LISTS_PER_RESOURCE = 3;
const WATCHES_OPENING = 32;

/** What the session needs of each collection that is being followed. */
export interface Member {
  /** Ends the current request and makes it again. A watch goes on from its version. */
  reconnect(): void;
  /** Forgets every version, and lists again. */
  startOver(): void;
  stop(): void;
}

/** What all followed collections share: the client, the limits on requests, and what is known of the server. */
export class ApiSession {
  readonly client: ApiClient;
  readonly outages: Outages;
  readonly retries: RetryTurns;
  readonly openingWatches: Gate = new Gate(WATCHES_OPENING);

  private readonly lists = new Map<Resource, Gate>();
  private readonly members = new Map<Member, Promise<void>>();
  private isHeld = false;
  private wasUnreachable = false;

  /** `onFailure` is called when a collection's request has failed in a way that may affect all others. */
  constructor(
    access: ApiAccess,
    readonly clock: Clock,
    log: Log,
    readonly onFailure: () => void,
  ) {
    this.client = new ApiClient(access, clock);
    this.outages = new Outages(clock, log);
    this.retries = new RetryTurns(clock);
  }

  listsOf(resource: Resource): Gate {
    const gate = this.lists.get(resource) ?? new Gate(LISTS_PER_RESOURCE);
    this.lists.set(resource, gate);
    return gate;
  }

  /** Keeps a member until `running` has resolved. */
  add(member: Member, running: Promise<void>): void {
    this.members.set(
      member,
      running.finally(() => this.members.delete(member)),
    );
  }

  /**
   * Takes the result of the periodic check. While the server cannot be used, the collections that have failed wait for
   * the check to pass. The others go on, since it may be only the check that is slow.
   */
  checked(failure: ApiError | undefined): void {
    this.outages.reportServer(failure);
    this.wasUnreachable ||= failure?.kind === 'unreachable';
    if (failure?.affectsAll) {
      this.isHeld = true;
      this.retries.hold();
    }
    if (failure || !this.isHeld) return;
    // A watch that has stayed open may lead to a server that is gone.
    if (this.wasUnreachable) for (const member of this.members.keys()) member.reconnect();
    this.isHeld = false;
    this.wasUnreachable = false;
    this.retries.releaseAll();
  }

  startOver(): void {
    for (const member of this.members.keys()) member.startOver();
  }

  async stop(): Promise<void> {
    this.outages.close();
    for (const member of this.members.keys()) member.stop();
    await Promise.all(this.members.values());
    this.client.closeConnections();
  }
}
