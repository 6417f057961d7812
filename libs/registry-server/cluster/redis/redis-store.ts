import { createHash } from 'node:crypto';
import { type Clock, messageOf } from '#common';
import { TOMBSTONE_RETENTION_MS } from '../../registry/tombstones.js';
import type { Connector, Send } from './connector.js';
import { RedisTime } from './redis-time.js';
import { KEY_NAMES, SCRIPTS } from './scripts.js';
import { SPLIT_SCRIPTS } from './split-scripts.js';
import type {
  Checkpoint,
  ClusterState,
  Greeting,
  Nominee,
  RecordSummary,
  SplitSwap,
  Store,
  StoredSplit,
  StoreOpener,
  StoreRules,
  StreamHolder,
  SyncRequest,
  Write,
} from './store.js';

const CHANGES_PER_READ = 1000;
const DIGESTS = new Map(
  [...Object.values(SCRIPTS), ...Object.values(SPLIT_SCRIPTS)].map((lua) => [
    lua,
    createHash('sha1').update(lua).digest('hex'),
  ]),
);

type Flag = 0 | 1;
type HelloReply = [
  now: number,
  epoch: number,
  seq: number,
  watermark: number,
  isRestored: Flag,
  isLost: Flag,
];
type SyncReply = [
  now: number,
  seq: number,
  watermark: number,
  completeSince: number,
  renewals: number,
  polledAt: number,
  knownSince: number,
  restoringAt: number,
  isRestored: Flag,
  isLeader: Flag,
  lateUpTo: number,
  liveWatermark: number,
  deliveredUpTo: number,
  nodesWithScores: string[],
  unknown: string[],
  lateWithScores: string[],
  answers: (string | null)[],
  reported: string[],
  holders: (string | null)[],
  earlierSyncAt: number,
];

/** Names one of the registry's keys. The braces put all of them in one slot of a Redis Cluster, as scripts require. */
export function redisKey(prefix: string, name: (typeof KEY_NAMES)[number]): string {
  return `{${prefix}}:${name}`;
}

export function redisStoreOpener(
  connector: Connector,
  node: string,
  clock: Clock,
  rules: StoreRules,
): StoreOpener {
  return {
    url: connector.address.shown,
    async open(signal) {
      const [send, sendBlocking] = await Promise.all([connector.open(signal), connector.open(signal)]);
      return new RedisStore(send, sendBlocking, node, clock, rules);
    },
  };
}

/** The `Store` on a real Redis server. It runs the Lua scripts, and translates their arguments and replies. */
class RedisStore implements Store {
  readonly time: RedisTime = new RedisTime();
  epoch: number = 0;
  private readonly keys: string[];
  /**
   * The time, on Redis's clock, up to which Redis has confirmed that it has all the heartbeats that this node received.
   * It is 0 before the first `sync` and after `leave`. Each script is given it: if the time is recent and this node is
   * missing from Redis's list of nodes, Redis has lost that list.
   */
  private deliveredUpTo = 0;

  constructor(
    private readonly send: Send,
    /** A second connection, because waiting for changes blocks the connection that waits. */
    private readonly sendBlocking: Send,
    private readonly node: string,
    private readonly clock: Clock,
    private readonly rules: StoreRules,
  ) {
    this.keys = KEY_NAMES.map((name) => redisKey(rules.keyPrefix, name));
  }

  async hello(checkpoint: Checkpoint): Promise<Greeting> {
    const reply = await this.runAndObserveTime<HelloReply>(SCRIPTS.hello, checkpoint);
    const [now, epoch, seq, watermark, isRestored, isLost] = reply;
    this.epoch = epoch;
    const isEstablished = isRestored === 1 || now - epoch > TOMBSTONE_RETENTION_MS;
    return { seq, watermark, isEstablished, foundLoss: isLost === 1 };
  }

  async evictionPolicy(): Promise<string | undefined> {
    const ask = (command: string, ...args: string[]): Promise<string | undefined> =>
      this.send(command, args).then(
        (reply) => /maxmemory[_-]policy[:,]([\w-]+)/.exec(String(reply))?.[1],
        () => undefined,
      );
    return (await ask('info', 'memory')) ?? ask('config', 'get', 'maxmemory-policy');
  }

  async sync({ heartbeats, reports, claims, asked, ...named }: SyncRequest): Promise<ClusterState> {
    const scoresAndKeys: (string | number)[] = [];
    for (const [key, silentAt] of heartbeats) scoresAndKeys.push(silentAt, key);
    const reply = await this.runAndObserveTime<SyncReply>(
      SCRIPTS.sync,
      { ...named, heartbeats: heartbeats.length, reports: reports.length, claims: claims.length },
      scoresAndKeys.concat(reports, claims.flat(), asked),
    );
    const cluster = clusterStateOf(reply);
    this.deliveredUpTo = cluster.deliveredUpTo;
    return cluster;
  }

  write(writes: readonly Write[]): Promise<string[]> {
    return this.run(SCRIPTS.write, {}, writes.flat());
  }

  fetch(keys: readonly string[]): Promise<([record: string, at: number] | null)[]> {
    return this.run(SCRIPTS.fetch, {}, keys);
  }

  async *scan(): AsyncGenerator<RecordSummary[]> {
    let cursor = '0';
    do {
      const [next, page] = await this.run<[string, RecordSummary[]]>(SCRIPTS.scan, { cursor });
      cursor = next;
      yield page;
    } while (cursor !== '0');
  }

  evict(nominees: readonly Nominee[]): Promise<string[]> {
    return this.run(SCRIPTS.evict, {}, nominees.flat());
  }

  leave(): Promise<void> {
    this.deliveredUpTo = 0;
    return this.run(SCRIPTS.leave, {});
  }

  async changesAfter(position: number): Promise<RecordSummary[] | undefined> {
    const waitMs = Math.ceil(this.rules.timeout / 4);
    const stream = redisKey(this.rules.keyPrefix, 'changes');
    const args = ['COUNT', CHANGES_PER_READ, 'BLOCK', waitMs, 'STREAMS', stream, `${position}-0`];
    const reply = (await this.sendBlocking('xread', args)) as [[string, [string, string[]][]]] | null;
    const entries = reply?.[0][1] ?? [];
    if (entries.some(([id], index) => id !== `${position + 1 + index}-0`)) return undefined;
    // An entry's fields are ['key', key, 'head', head, 'at', at].
    return entries.map(([, fields]) => [fields[1] ?? '', fields[3] ?? '', Number(fields[5])]);
  }

  listSplits(): Promise<string[]> {
    return this.run(SPLIT_SCRIPTS.list, {});
  }

  fetchSplits(apps: readonly string[]): Promise<(StoredSplit | null)[]> {
    return this.run(SPLIT_SCRIPTS.fetch, {}, apps);
  }

  swapSplits(swaps: readonly SplitSwap[]): Promise<[refused: string[], count: number]> {
    return this.run(SPLIT_SCRIPTS.swap, {}, swaps.flat());
  }

  /** Runs a script whose reply starts with Redis's current time, and corrects `time` by that reading. */
  private async runAndObserveTime<Reply extends [number, ...unknown[]]>(
    lua: string,
    named: object,
    flat?: readonly (string | number)[],
  ): Promise<Reply> {
    const sentAt = this.clock.monotonicMs();
    const reply = await this.run<Reply>(lua, named, flat);
    this.time.observe(reply[0], sentAt, this.clock.monotonicMs());
    return reply;
  }

  private async run<Reply>(
    lua: string,
    named: object,
    flat: readonly (string | number)[] = [],
  ): Promise<Reply> {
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

function clusterStateOf([
  now,
  seq,
  watermark,
  completeSince,
  renewals,
  polledAt,
  knownSince,
  restoringAt,
  isRestored,
  isLeader,
  lateUpTo,
  liveWatermark,
  deliveredUpTo,
  nodesWithScores,
  unknown,
  lateWithScores,
  answers,
  reported,
  holders,
  earlierSyncAt,
]: SyncReply): ClusterState {
  return {
    now,
    seq,
    watermark,
    liveWatermark,
    completeSince,
    renewals,
    polledAt,
    knownSince,
    restoringAt,
    isRestored: isRestored === 1,
    isLeader: isLeader === 1,
    deliveredUpTo,
    nodes: scoredMembers(nodesWithScores),
    unknown,
    late: scoredMembers(lateWithScores),
    lateUpTo,
    answers: answers.map((score) => (score ? Number(score) : undefined)),
    holders: holders.map(holderOf),
    reported,
    earlierSyncAt,
  };
}

/** Reads a reply to `WITHSCORES`, in which members and their scores alternate. */
function scoredMembers(reply: readonly string[]): [member: string, score: number][] {
  const members: [string, number][] = [];
  for (let index = 0; index < reply.length; index += 2)
    members.push([reply[index]!, Number(reply[index + 1])]);
  return members;
}

/**
 * Reads a value of the `streams` hash: the state of an instance's watch stream, a space, and the id of the node that
 * the stream is open to.
 */
function holderOf(stored: string | null): StreamHolder | undefined {
  const [state, node] = stored?.split(' ') ?? [];
  if (node === undefined) return undefined;
  return { node, state: state === 'open' || state === 'promising' ? state : 'ended' };
}

/**
 * Redis 6.2 wraps the error of a command inside a script in a general `ERR`. This returns the inner error, because its
 * code, such as `READONLY` or `OOM`, tells an outage from a mistake in the settings.
 */
function unwrapped(error: unknown): unknown {
  const inner = /^ERR Error running script.*?: -([A-Z]+ .*)/s.exec(messageOf(error))?.[1];
  return inner ? new Error(inner.trim(), { cause: error }) : error;
}
