import { createHash } from 'node:crypto';
import { type Clock, messageOf } from '#common';
import { TOMBSTONE_RETENTION_MS } from '../../registry/tombstones.js';
import type { Send } from './connector.js';
import { KEY_NAMES, SCRIPTS } from './scripts.js';

/** Translates between this node's monotonic clock and Redis's, on which all shared times are. */
export class RedisTime {
  private offset = 0;

  /** Redis read `redisMs` between these two moments. The estimate moves only as far as that forces it to. */
  observe(redisMs: number, sentAt: number, answeredAt: number): void {
    this.offset = Math.min(Math.max(this.offset, redisMs - answeredAt), redisMs + 1 - sentAt);
  }

  fromLocal(monotonicMs: number): number {
    return Math.floor(monotonicMs + this.offset);
  }

  toLocal(redisMs: number): number {
    return redisMs - this.offset;
  }
}

const CHANGES_PER_READ = 1000;
const DIGESTS = new Map(
  Object.values(SCRIPTS).map((lua) => [lua, createHash('sha1').update(lua).digest('hex')]),
);

/** The braces put all keys in one slot of a Cluster, which a script needs. */
export function redisKey(prefix: string, name: (typeof KEY_NAMES)[number]): string {
  return `{${prefix}}:${name}`;
}

export interface StoreRules {
  readonly keyPrefix: string;
  readonly timeout: number;
  readonly nodeTimeout: number;
  readonly streamLength: number;
}

/** What a node knew when it was last in step with Redis. From it, `hello` tells whether Redis has lost anything. */
export interface Checkpoint {
  readonly epoch: number;
  readonly position: number;
  readonly syncedAt: number;
  /** Up to when the node has applied every change. */
  readonly settledAt: number;
  readonly nodes: readonly string[];
  /** Up to when Redis had this node's heartbeats. */
  readonly deliveredUpTo: number;
}

/** What a node learns as its session begins. */
export interface Greeting {
  readonly seq: number;
  readonly watermark: number;
  /** Whether Redis's knowledge goes back further than any tombstone. */
  readonly isEstablished: boolean;
  /** Whether this node was the first to find that Redis has lost data. */
  readonly foundLoss: boolean;
}

/** A record in brief. `at` is the last sign of life, or the cancel. An empty head stands for an eviction. */
export type Notice = [key: string, head: string, at: number];
export type Write = [...Notice, record: string];

export interface SyncRequest {
  /** A score and a key in turn. */
  readonly heartbeats: (string | number)[];
  /** How many heartbeats `heartbeats` stands for. */
  readonly renewals: number;
  readonly deliveredAt: number;
  readonly asked: string[];
  /** The keys that callers have reported to this node, and from when it wants to hear of others. */
  readonly reports: string[];
  readonly reportedFrom: number;
  /** A key and the state of this node's stream with that instance, in turn. */
  readonly claims: string[];
  /** The leases that fell silent up to this time are known. */
  readonly lateAfter: number;
  readonly polledAt: number;
  readonly knownSince: number;
  /** Whether it may become the eviction leader. */
  readonly candidate: boolean;
  readonly restoring: boolean;
  readonly restored: boolean;
}

/** The numbers that the sync script returns, in its order. `whole` and `isLeader` are 0 or 1. */
const NUMBERS = [
  'now',
  'seq',
  'watermark',
  'since',
  'renewals',
  'polledAt',
  'knownSince',
  'restoringAt',
  'whole',
  'isLeader',
  'lateUpTo',
  'liveWatermark',
  'deliveredUpTo',
] as const;

export interface ClusterState extends Readonly<Record<(typeof NUMBERS)[number], number>> {
  readonly nodes: string[];
  /** The keys of heartbeats for which Redis has no lease. */
  readonly unknown: string[];
  /** A key and a score in turn. */
  readonly late: string[];
  /** The scores of `asked`. */
  readonly answers: (string | null)[];
  readonly reported: string[];
  /** For each of `asked`, the state of its stream and the node that holds it, with a space between. */
  readonly holders: (string | null)[];
  /** A node and the time up to which it has delivered, in turn. */
  readonly deliveries: string[];
}

/** The shared state, as one node sees it over one pair of connections. Every call is atomic. */
export class Store {
  readonly time: RedisTime = new RedisTime();
  epoch: number = 0;
  private readonly keys: string[];
  /** This node's score in the list of nodes, or 0 while it does not expect to be listed. */
  private deliveredUpTo = 0;

  constructor(
    private readonly send: Send,
    /** Apart, since a read of the stream blocks its connection. */
    private readonly sendBlocking: Send,
    private readonly node: string,
    private readonly clock: Clock,
    private readonly rules: StoreRules,
  ) {
    this.keys = KEY_NAMES.map((name) => redisKey(rules.keyPrefix, name));
  }

  async hello(checkpoint: Checkpoint): Promise<Greeting> {
    const [now, epoch, seq, watermark, whole, lost] = await this.timed<
      [number, number, number, number, number, number]
    >(SCRIPTS.hello, checkpoint);
    this.epoch = epoch;
    const isEstablished = whole === 1 || now - epoch > TOMBSTONE_RETENTION_MS;
    return { seq, watermark, isEstablished, foundLoss: lost === 1 };
  }

  /** The server's `maxmemory-policy`, or `undefined` if it will not tell, as a managed Redis may not. */
  async evictionPolicy(): Promise<string | undefined> {
    const ask = (command: string, ...args: string[]): Promise<string | undefined> =>
      this.send(command, args).then(
        (reply) => /maxmemory[_-]policy[:,]([\w-]+)/.exec(String(reply))?.[1],
        () => undefined,
      );
    return (await ask('info', 'memory')) ?? ask('config', 'get', 'maxmemory-policy');
  }

  async sync({ heartbeats, reports, claims, asked, ...named }: SyncRequest): Promise<ClusterState> {
    const reply = await this.timed(
      SCRIPTS.sync,
      { ...named, heartbeats: heartbeats.length / 2, reports: reports.length, claims: claims.length / 2 },
      heartbeats.concat(reports, claims, asked),
    );
    const names = [...NUMBERS, 'nodes', 'unknown', 'late', 'answers', 'reported', 'holders', 'deliveries'];
    const fields = names.map((name, index) => [name, reply[index]]);
    const cluster = Object.fromEntries(fields) as unknown as ClusterState;
    this.deliveredUpTo = cluster.deliveredUpTo;
    return cluster;
  }

  /** Returns the keys under which Redis holds something that the write lacks. */
  write(writes: Write[]): Promise<string[]> {
    return this.run(SCRIPTS.write, {}, writes.flat());
  }

  fetch(keys: string[]): Promise<([record: string, at: number] | null)[]> {
    return this.run(SCRIPTS.fetch, {}, keys);
  }

  async *scan(): AsyncGenerator<Notice[]> {
    let cursor = '0';
    do {
      const page = await this.run<[string, Notice[]]>(SCRIPTS.scan, { cursor });
      cursor = page[0];
      yield page[1];
    } while (cursor !== '0');
  }

  /** Returns the keys that Redis, with the last word on their leases, has let go. */
  evict(nominees: [key: string, lifetimeMs: number, earlierLifetimeMs: number][]): Promise<string[]> {
    return this.run(SCRIPTS.evict, {}, nominees.flat());
  }

  leave(): Promise<void> {
    this.deliveredUpTo = 0;
    return this.run(SCRIPTS.leave, {});
  }

  /** The changes that follow `position`, after a short wait if there are none. `undefined` if they are trimmed. */
  async changesAfter(position: number): Promise<Notice[] | undefined> {
    const waitMs = Math.ceil(this.rules.timeout / 4);
    const args = ['COUNT', CHANGES_PER_READ, 'BLOCK', waitMs, 'STREAMS', this.keys.at(-1)!, `${position}-0`];
    const reply = (await this.sendBlocking('xread', args)) as [[string, [string, string[]][]]] | null;
    const entries = reply?.[0][1] ?? [];
    if (entries.some(([id], index) => id !== `${position + 1 + index}-0`)) return undefined;
    return entries.map(([, [, key = '', , head = '', , at]]) => [key, head, Number(at)]);
  }

  private async timed<Reply extends [number, ...unknown[]]>(
    lua: string,
    named: object,
    flat?: (string | number)[],
  ): Promise<Reply> {
    const sentAt = this.clock.monotonicMs();
    const reply = await this.run<Reply>(lua, named, flat);
    this.time.observe(reply[0], sentAt, this.clock.monotonicMs());
    return reply;
  }

  private async run<Reply>(lua: string, named: object, flat: (string | number)[] = []): Promise<Reply> {
    const { epoch, node, keys, deliveredUpTo } = this;
    const { nodeTimeout, streamLength } = this.rules;
    const args = [
      keys.length,
      ...keys,
      JSON.stringify({ epoch, node, deliveredUpTo, nodeTimeout, streamLength, ...named }),
      ...flat,
    ];
    const reply = await this.send('evalsha', [DIGESTS.get(lua)!, ...args])
      .catch((error: unknown) =>
        messageOf(error).startsWith('NOSCRIPT') ? this.send('eval', [lua, ...args]) : Promise.reject(error),
      )
      .catch((error: unknown) => Promise.reject(unwrapped(error)));
    return reply as Reply;
  }
}

/** Redis 6.2 reports a command's error in a script as `ERR`, which hides its code, such as `READONLY` or `OOM`. */
function unwrapped(error: unknown): unknown {
  const inner = /^ERR Error running script.*?: -([A-Z]+ .*)/s.exec(messageOf(error))?.[1];
  return inner ? new Error(inner.trim(), { cause: error }) : error;
}
