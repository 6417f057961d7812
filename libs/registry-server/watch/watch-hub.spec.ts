import { createHash } from 'node:crypto';
import { gunzipSync } from 'node:zlib';
import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { LocalRegistry } from '#eureka-client/discovery/local-registry';
import { StreamCopy } from '#eureka-client/push/stream-copy';
import type { Instance } from '#protocol';
import { anInstance } from '../../../test/support/instances.js';
import { TestCore } from '../../../test/support/registry-core.js';
import { MemorySink, summary } from '../../../test/support/watchers.js';
import { NodeIdentity } from '../registry/node-identity.js';
import { RESUME_WINDOW_MS } from './history.js';
import { STALL_LIMIT_MS, WatchHub } from './watch-hub.js';
import { WatchSettings } from './watch-settings.js';

function node(settings: Partial<WatchSettings> = {}, core = new TestCore(), runId = core.nodeId) {
  const hub = new WatchHub(core.clock, core.table, new NodeIdentity(runId), {
    ...new WatchSettings(),
    ...settings,
  });
  const flush = () => {
    while (hub.pump());
  };
  const open = ({
    services,
    position,
    gzip = false,
  }: { services?: string[]; position?: string; gzip?: boolean } = {}) => {
    const sink = new MemorySink(gzip);
    hub.open(sink, { interest: services && new Set(services), position, gzip, instance: undefined });
    return sink;
  };
  const add = (id: string, more: Partial<Instance> = {}) =>
    core.registry.register(anInstance({ id, ...more }));
  const read = (sink: MemorySink) => {
    flush();
    return summary(sink.take());
  };
  const positionOf = (sink: MemorySink) => {
    flush();
    return (sink.take().at(-1) as { position: string }).position;
  };
  return { core, hub, flush, open, add, read, positionOf };
}

describe('the hub', () => {
  it('sends a snapshot, then each change in order, and no heartbeat', () => {
    const { core, open, add, read } = node();
    add('a');
    const sink = open();
    expect(read(sink)).toEqual(['hello new', 'snapshot a', 'synced']);
    add('b');
    core.registry.renew('ORDERS', 'a');
    core.registry.cancel('ORDERS', 'a');
    expect(read(sink)).toEqual(['put b', 'remove a']);
  });

  it('resumes without a gap, and says why when it cannot', () => {
    const { open, add, read, positionOf } = node({ bufferBytes: 6000 });
    const position = positionOf(open());
    add('a');
    expect(read(open({ position }))).toEqual(['hello resumed', 'put a', 'synced']);
    for (const other of ['b.0', 'nonsense', 'a.-1'])
      expect(read(open({ position: other }))[0]).toBe('hello other-run');
    expect(read(open({ position: 'a.99' }))[0]).toBe('hello too-old');
    for (const id of 'bcd') add(id);
    expect(read(open({ position }))).toEqual(['hello too-old', 'snapshot a,b,c,d', 'synced']);
  });

  it('lets go of old changes, but not of those that a watcher is still reading', () => {
    const { core, hub, open, add, read, positionOf } = node();
    const position = positionOf(open());
    add('a');
    const startAfter = (ms: number) => {
      core.clock.advance(ms);
      hub.tick();
      const sink = open({ position });
      const [hello] = read(sink);
      sink.destroy();
      return hello;
    };
    expect(startAfter(RESUME_WINDOW_MS - 1)).toBe('hello resumed');
    const reading = open({ position });
    expect(startAfter(1)).toBe('hello resumed');
    expect(read(reading)).toEqual(['hello resumed', 'put a', 'synced']);
    expect(startAfter(0)).toBe('hello too-old');
  });

  it('follows a name as an application or a VIP, and removes an instance that gives it up', () => {
    const { open, add, read } = node();
    add('a');
    add('b', { app: 'BILLING' });
    add('c', { app: 'LEGACY', vipAddress: 'old, Orders' });
    const sink = open({ services: ['orders'] });
    expect(read(sink)).toEqual(['hello new', 'snapshot a', 'snapshot c', 'synced']);
    add('d', { app: 'BILLING' });
    add('c', { app: 'LEGACY', vipAddress: 'old' });
    expect(read(sink)).toEqual(['remove c']);
    expect(read(open({ services: [] }))).toEqual(['hello new', 'synced']);
  });

  it('pings with a position that keeps a quiet watcher within the history', () => {
    const { core, hub, open, add, read, positionOf, flush } = node({ bufferBytes: 6000 });
    const sink = open({ services: ['billing'] });
    read(sink);
    for (const id of 'abcdef') {
      add(id);
      flush();
    }
    core.clock.advance(5000);
    hub.tick();
    expect(read(open({ services: ['billing'], position: positionOf(sink) }))).toEqual([
      'hello resumed',
      'synced',
    ]);
  });

  it('gives every watcher the very same bytes for a change and for a slice of the snapshot', () => {
    const { open, add, flush } = node();
    for (let n = 0; n < 300; n++) add(`i${n}`);
    const [first, second] = [open(), open()];
    flush();
    add('late');
    flush();
    expect(first.writes.length).toBeGreaterThan(2);
    expect(first.writes.at(-1)).toBe(second.writes.at(-1));
    const heavy = node();
    for (const id of 'abc') heavy.add(id, { metadata: { blob: 'x'.repeat(70_000) } });
    const [third, fourth] = [heavy.open(), heavy.open()];
    heavy.flush();
    expect(third.writes[1]!.length).toBeGreaterThan(70_000);
    expect(third.writes[1]).toBe(fourth.writes[1]);
  });

  it('merges a compressed snapshot of everything into shared writes, with the same messages', () => {
    const { open, add, flush } = node();
    const random = (n: number) => createHash('sha512').update(`${n}`).digest('hex');
    for (let n = 0; n < 2000; n++) add(`i${n}`, { app: `APP${n % 150}`, metadata: { noise: random(n) } });
    const [plain, first, second] = [open(), open({ gzip: true }), open({ gzip: true })];
    const filtered = open({ gzip: true, services: ['app7'] });
    flush();
    expect(first.take()).toEqual(plain.take());
    expect(first.writes.length).toBeLessThan(20);
    expect(first.writes.filter((bytes) => second.writes.includes(bytes)).length).toBeGreaterThan(6);
    expect(filtered.take().map(({ type }) => type)).toEqual(['hello', 'snapshot', 'synced']);
  });

  it('writes no more of a snapshot than the reader takes, and yields when its time is up', () => {
    const { core, hub, open, add, flush } = node();
    for (let n = 0; n < 1000; n++) add(`i${n}`);
    const sink = open();
    sink.paused = true;
    flush();
    const written = () => Buffer.concat(sink.writes).length;
    expect(written()).toBeGreaterThan(0);
    expect(written()).toBeLessThan(140_000);
    sink.resume();
    sink.write = (bytes) => {
      core.clock.advance(5);
      sink.writes.push(bytes);
      return true;
    };
    const before = written();
    expect(hub.pump()).toBe(true);
    expect(written() - before).toBeGreaterThan(0);
    expect(written() - before).toBeLessThan(140_000);
    flush();
    expect(
      sink.take().flatMap((message) => (message.type === 'snapshot' ? message.instances : [])),
    ).toHaveLength(1000);
  });

  it('cuts off a watcher that falls behind the buffer or stalls, and holds nobody up', () => {
    const { core, hub, open, add, read } = node({ bufferBytes: 10_000 });
    const [slow, quick] = [open(), open()];
    slow.paused = true;
    read(quick);
    for (const id of 'abcdef') {
      add(id);
      expect(read(quick)).toEqual([`put ${id}`]);
    }
    expect([slow.ending, slow.writes.length]).toEqual(['destroyed', 1]);
    const stuck = open();
    stuck.paused = true;
    read(quick);
    core.clock.advance(STALL_LIMIT_MS);
    hub.tick();
    expect([stuck.ending, read(quick)]).toEqual(['destroyed', ['ping']]);
    expect(hub.counts).toMatchObject({ watchers: 1, cutOffs: 2 });
  });

  it('ends a compressed stream as one whole gzip member, and does not wait for a stuck one', () => {
    const { hub, open, add, flush } = node();
    add('é');
    const [plain, packed] = [open(), open({ gzip: true })];
    const stuck = open();
    stuck.paused = true;
    add('b');
    flush();
    hub.close();
    expect([packed.ending, stuck.ending]).toEqual(['ended', 'destroyed']);
    expect(gunzipSync(Buffer.concat(packed.writes))).toEqual(Buffer.concat(plain.writes));
  });
});

describe("a watcher's copy", () => {
  const NAMES = ['orders', 'billing', 'shared'];
  const target = { app: fc.constantFrom('ORDERS', 'BILLING'), id: fc.constantFrom('a', 'b', 'c', 'd') };
  const step = fc.oneof(
    {
      weight: 4,
      arbitrary: fc.record({
        ...target,
        do: fc.constant('register' as const),
        vipAddress: fc.constantFrom(...NAMES, 'orders,shared'),
        status: fc.constantFrom('UP' as const, 'STARTING' as const),
        isLarge: fc.boolean(),
      }),
    },
    {
      weight: 2,
      arbitrary: fc.record({
        ...target,
        do: fc.constantFrom(...(['cancel', 'override', 'suspect', 'evict'] as const)),
      }),
    },
    {
      weight: 4,
      arbitrary: fc.record({ do: fc.constant('deliver' as const), count: fc.integer({ min: 1, max: 4 }) }),
    },
    {
      weight: 2,
      arbitrary: fc.record({
        do: fc.constantFrom(...(['break', 'move', 'pause', 'resume', 'ping'] as const)),
      }),
    },
  );

  it("equals the server's after any mix of changes, breaks and resumes", () => {
    const seen = new Set<string>();
    const services = fc.constantFrom(undefined, ['orders'], ['billing', 'shared']);
    const property = fc.property(
      fc.array(step, { minLength: 20, maxLength: 60 }),
      services,
      (steps, services) => {
        const core = new TestCore();
        const newNode = (run: number) => node({ bufferBytes: 300_000 }, core, `run${run}`);
        const nodes = [newNode(0), newNode(1)];
        const local = new LocalRegistry(core.clock, { onlyUp: false });
        const copy = new StreamCopy(local, core.clock);
        let sink = nodes[0]!.open({ services });
        const reconnect = () => {
          sink.destroy();
          sink = nodes[0]!.open({ services, position: copy.position });
        };
        const deliver = (count?: number) => {
          nodes[0]!.flush();
          const messages = sink.take(count);
          for (const message of messages) if (message.type === 'hello') seen.add(message.start);
          copy.take('node', messages, () => {});
          if (sink.ending) reconnect();
        };
        steps.forEach((it, n) => {
          if (it.do === 'register') {
            const metadata = { n: `${n}`, blob: 'x'.repeat(it.isLarge ? 66_000 : 0) };
            nodes[0]!.add(it.id, { app: it.app, vipAddress: it.vipAddress, status: it.status, metadata });
          } else if (it.do === 'cancel') core.registry.cancel(it.app, it.id);
          else if (it.do === 'override') core.registry.override(it.app, it.id, 'OUT_OF_SERVICE');
          else if (it.do === 'suspect') core.registry.setSuspected(it.app, it.id, true);
          else if (it.do === 'evict') core.replica.evict(it.app, it.id);
          else if (it.do === 'deliver') deliver(it.count);
          else if (it.do === 'pause') sink.paused = true;
          else if (it.do === 'resume') sink.resume();
          else if (it.do === 'ping') {
            core.clock.advance(5000);
            nodes[0]!.hub.tick();
          } else {
            if (it.do === 'move') nodes.reverse();
            reconnect();
          }
        });
        sink.resume();
        deliver();
        deliver();
        // When a snapshot from another registry process lacks an instance, the client keeps that instance for
        // one lease, in case the process started with an empty registry. Let that time pass.
        core.clock.advance(90_000);
        local.expire();
        for (const { hub } of nodes) hub.close();

        const truth = new LocalRegistry(core.clock, { onlyUp: false });
        truth.replace([...core.table.entries()].map(({ listed }) => listed));
        const view = (registry: LocalRegistry) =>
          (services ?? NAMES).map((name) =>
            registry
              .instancesOf(name)
              .map((it) => `${it.serviceId} ${it.instanceId} ${it.status} ${it.metadata.n}`)
              .sort(),
          );
        expect(view(local)).toEqual(view(truth));
        if (!services) expect(local.hash).toBe(core.table.counts.hash);
      },
    );
    fc.assert(property, { seed: Number(process.env.SEED ?? 6), numRuns: Number(process.env.RUNS ?? 100) });
    expect([...seen].sort()).toEqual(['new', 'other-run', 'resumed', 'too-old']);
  });
});
