import type { Clock, Log } from '#common';
import { Feed } from '../../registry/change-log.js';
import { HEAP_BYTES } from '../../settings/memory.js';
import type { ApiAccess } from '../api/api-access.js';
import { Collection, SERVICES } from '../api/collection.js';
import { ALL_NAMESPACES } from '../model/source-settings.js';
import type { Service } from '../model/objects.js';
import type { Outage, ServiceSource } from '../model/service-source.js';
import { ApiSession } from './api-session.js';
import { FollowedService } from './followed-service.js';
import { Follower } from './follower.js';
import { MemoryPool } from './memory-share.js';
import { type Change, ObjectStore } from './object-store.js';
import { readService } from './read-objects.js';
import { ServerCheck } from './server-check.js';

export interface WatchLimits {
  readonly services: number;
  /** The memory for the slices and pods of all Services. */
  readonly bytes: number;
}

/** Each followed Service takes two connections to the API server. */
const LIMITS: WatchLimits = { services: 2000, bytes: HEAP_BYTES / 4 };

function labelledServices(namespace: string): Collection {
  return new Collection(SERVICES, namespace, { 'muster/sync': 'true' });
}

/** The Services of one chosen namespace, or of all. */
interface Scope {
  readonly follower: Follower<Service>;
  /** The Services by their name in the follower's store. */
  readonly byName: Map<string, FollowedService>;
}

/**
 * Follows the labelled Services through the API server. A Service beyond the limit is among `services` but is never
 * read, so that nobody takes it for deleted. It is followed as soon as another one makes room.
 */
export class WatchedServices implements ServiceSource {
  readonly services: Map<string, FollowedService> = new Map();
  readonly changes: Feed<[serviceKey: string]> = new Feed();
  readonly clusterTag: string;
  readonly namespaces: readonly string[];

  private readonly session: ApiSession;
  private readonly check: ServerCheck;
  private readonly scopes = new Map<string, Scope>();
  /** The Services that are not being followed yet, in the order in which they will be. */
  private readonly waiting = new Set<FollowedService>();
  private readonly life = new AbortController();
  private readonly endpointMemory: MemoryPool;
  /** The Services have memory of their own, so that no number of endpoints keeps their list from being followed. */
  private readonly serviceMemory = new MemoryPool(HEAP_BYTES / 8);
  private hasLoggedFirstRead = false;
  private checking: Promise<void> | undefined;

  constructor(
    private readonly access: ApiAccess,
    clock: Clock,
    private readonly log: Log,
    private readonly limits: WatchLimits = LIMITS,
  ) {
    this.endpointMemory = new MemoryPool(limits.bytes);
    this.clusterTag = access.clusterTag;
    this.namespaces = access.namespaces;
    this.session = new ApiSession(access, clock, log, () => this.check.hurry());
    for (const namespace of access.namespaces) this.scopes.set(namespace, this.createScope(namespace));
    // A question about all namespaces would make the API server read every Service.
    const places = access.namespaces.map((name) =>
      labelledServices(name === ALL_NAMESPACES ? 'default' : name),
    );
    this.check = new ServerCheck(this.session.client, places, clock, {
      latestVersion: () =>
        Math.max(...[...this.scopes.values()].map(({ follower }) => follower.latestVersion)),
      checked: (failure) => this.session.checked(failure),
      wentBack: () => {
        log.warn(
          "The API server's versions have gone back, as after a restore of etcd. Reading everything again.",
        );
        this.session.startOver();
      },
    });
  }

  get outage(): Outage | undefined {
    return this.session.outages.current;
  }

  get isStarting(): boolean {
    return this.session.outages.isStarting;
  }

  covers(namespace: string): boolean {
    return this.scopeOf(namespace) !== undefined;
  }

  servicesReadAt(namespace: string): number | undefined {
    return this.scopeOf(namespace)?.follower.readAt;
  }

  readAgain(namespace: string, serviceKey: string): void {
    this.scopeOf(namespace)?.follower.readAgain();
    this.services.get(serviceKey)?.readAgain();
  }

  start(): void {
    if (this.checking || this.life.signal.aborted) return;
    for (const { follower } of this.scopes.values()) follower.start();
    this.checking = this.check.run(this.life.signal);
  }

  async stop(): Promise<void> {
    this.life.abort();
    await Promise.all([this.checking, this.session.stop()]);
  }

  private scopeOf(namespace: string): Scope | undefined {
    return this.scopes.get(ALL_NAMESPACES) ?? this.scopes.get(namespace);
  }

  private createScope(namespace: string): Scope {
    const byName = new Map<string, FollowedService>();
    const reader = { read: readService, spansNamespaces: namespace === ALL_NAMESPACES };
    const store = new ObjectStore(reader, this.serviceMemory, (changes) => this.apply(scope, changes));
    const follower = new Follower(this.session, labelledServices(namespace), store, () => {
      this.logFirstRead();
      for (const followed of byName.values()) followed.announceReadAt();
    });
    const scope: Scope = { follower, byName };
    return scope;
  }

  /** Says what was found as soon as each namespace has been tried, so that a mistyped one shows. */
  private logFirstRead(): void {
    if (this.hasLoggedFirstRead) return;
    const scopes = [...this.scopes];
    const unread = scopes.filter(([, { follower }]) => follower.readAt === undefined);
    if (unread.length === scopes.length || unread.some(([, { follower }]) => !follower.isInOutage)) return;
    this.hasLoggedFirstRead = true;
    const counts = scopes.map(([namespace, { follower, byName }]) => {
      const where = namespace === ALL_NAMESPACES ? 'all namespaces' : namespace;
      return `${follower.readAt === undefined ? 'unknown' : byName.size} in ${where}`;
    });
    this.log.log(
      `Following Kubernetes at ${this.access.url}. Services with the label muster/sync=true: ${counts.join(', ')}.`,
    );
  }

  private apply({ follower, byName }: Scope, changes: readonly Change<Service>[]): void {
    const gone: FollowedService[] = [];
    const changed: FollowedService[] = [];
    const oldestFirst = changes.toSorted((a, b) => a.value.createdAt - b.value.createdAt);
    for (const { name, value: service, hasLeft } of oldestFirst) {
      let followed = byName.get(name);
      if (followed && (hasLeft || followed.service.key !== service.key)) {
        byName.delete(name);
        this.services.delete(followed.service.key);
        this.waiting.delete(followed);
        gone.push(followed);
        followed = undefined;
      }
      if (hasLeft) continue;
      if (followed) followed.update(service);
      else {
        followed = new FollowedService(service, this.session, this.endpointMemory, follower, (key) =>
          this.changes.emit(key),
        );
        byName.set(name, followed);
        this.services.set(service.key, followed);
        this.waiting.add(followed);
      }
      changed.push(followed);
    }
    this.startWaiting();
    for (const followed of gone) followed.stop();
    for (const followed of [...gone, ...changed]) followed.announce();
  }

  private startWaiting(): void {
    for (const followed of this.waiting) {
      if (this.services.size - this.waiting.size >= this.limits.services) {
        const { namespace, name } = followed.service;
        const message = `Muster follows at most ${this.limits.services} Services, so ${namespace}/${name} and any later ones are not listed. Label fewer Services, or choose fewer namespaces.`;
        return this.session.outages.report(this, { kind: 'over-limit', message }, 'the number of Services');
      }
      this.waiting.delete(followed);
      followed.start();
    }
    this.session.outages.clear(this);
  }
}
