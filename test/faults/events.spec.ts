// Reads the log and the dashboard's Events on real nodes: on the one that took the writes, on another, and after a
// restart or a lost link.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, describe, expect, it, jest } from '@jest/globals';
import type { EventRow } from '#registry-server/dashboard/views';
import { whenOpen } from '../support/cluster-contract.js';
import { eventually } from '../support/eventually.js';
import { type MusterProcess, startMuster } from '../support/muster-process.js';
import { urlAt } from '../support/peer-keys.js';
import { freePort, stopPrograms } from '../support/processes.js';
import { TcpRelay } from '../support/tcp-relay.js';
import { PATIENCE_MS, startRedis } from './redis/servers.js';

const FIELDS = {
  metadata: { version: '1' },
  leaseInfo: { renewalIntervalInSecs: 300, durationInSecs: 900 },
};
const SPLIT = { key: 'version', groups: [{ value: '1', percent: 100 }] };
const WRITES: [method: string, path: string, event: string, body?: unknown][] = [
  ['PUT', 'apps/APP/a/metadata?owner=x', 'APP/a had its metadata edited by 127.0.0.1: owner'],
  ['PUT', 'apps/APP/a/status?value=DOWN', 'APP/a was overridden to DOWN by 127.0.0.1'],
  ['PUT', 'apps/APP/b/status?value=DOWN', 'APP/b was overridden to DOWN by 127.0.0.1'],
  ['DELETE', 'apps/APP/b/status', 'APP/b had its override removed by 127.0.0.1'],
  ['DELETE', 'apps/APP/c', 'APP/c was cancelled by 127.0.0.1'],
  ['PUT', 'muster/splits/APP', 'APP had its split set to version=1:100 by 127.0.0.1', SPLIT],
];
/** The second override has been removed, so no record tells of it any more. */
const LASTING = WRITES.map(([, , event]) => event).filter((event) => !event.startsWith('APP/b was'));

const folders: string[] = [];
const relays: TcpRelay[] = [];

jest.setTimeout(180_000);
afterEach(async () => {
  await Promise.all([stopPrograms(), ...relays.splice(0).map((relay) => relay.close())]);
  for (const folder of folders.splice(0)) rmSync(folder, { recursive: true, force: true });
});

/** Returns a node's events, oldest first, each as its time and its text without the remarks at the end. */
async function eventsOn(node: MusterProcess) {
  const { items }: { items: EventRow[] } = await node.json('muster/dashboard/events');
  return items
    .map(({ at, app, id, text }) => ({ at, text: `${app}${id ? `/${id}` : ''} ${text.split(/[,;]/)[0]}` }))
    .sort((a, b) => a.at - b.at || a.text.localeCompare(b.text));
}

const loggedBy = ({ program }: MusterProcess) => program.output.match(/\bAPP[/ ].*/g) ?? [];

const expectEvents = (node: MusterProcess, wanted: unknown) =>
  eventually(async () => expect(await eventsOn(node)).toEqual(wanted), PATIENCE_MS);

async function relayTo(port: number) {
  relays.push(await TcpRelay.to(port));
  return relays.at(-1)!.port;
}

describe.each(['peers', 'Redis'])('the events on two nodes that are joined by %s', (kind) => {
  /** Starts two nodes that both list three instances. Cutting the relays separates the second from the first. */
  async function startNodes() {
    const ports = [await freePort(), await freePort()];
    const redis = kind === 'Redis' ? await startRedis() : undefined;
    const joins = redis
      ? [redis.port, await relayTo(redis.port)].map(
          (port) => `muster.cluster.redis.url=redis://127.0.0.1:${port}`,
        )
      : [await relayTo(ports[1]!), await relayTo(ports[0]!)].map(
          (port) => `eureka.client.service-url.defaultZone=${urlAt(port)}`,
        );
    folders.push(mkdtempSync(join(tmpdir(), 'muster-events-')));
    async function start(index: number, state: string, startWait = '200ms') {
      const keys = [
        joins[index],
        'eureka.client.register-with-eureka=false',
        `muster.cluster.start-wait=${startWait}`,
        `muster.storage.dir=${join(folders[0]!, state)}`,
      ];
      const node = await startMuster(
        keys.map((key) => `--${key}`),
        { port: ports[index] },
      );
      await whenOpen(node);
      return node;
    }
    const [first, second] = await Promise.all([start(0, 'first'), start(1, 'second')]);
    for (const id of ['a', 'b', 'c']) await first.register('APP', id, FIELDS);
    await expectEvents(second, await eventsOn(first));
    return { first, second, start };
  }

  it('are the same on both, and keep their times and authors through restarts', async () => {
    const { first, second, start } = await startNodes();
    for (const [method, path, , body] of WRITES) {
      expect(await first.status(method, path, body)).toBe(200);
      await expectEvents(second, await eventsOn(first));
    }
    const events = await eventsOn(first);
    for (const node of [first, second])
      await eventually(() =>
        expect(loggedBy(node).slice(3)).toEqual(WRITES.map(([, , event]) => expect.stringContaining(event))),
      );

    const lasting = events.filter(({ text }) => LASTING.includes(text));
    expect(lasting).toHaveLength(LASTING.length);
    let restarted = second;
    for (const state of ['second', 'empty']) {
      await restarted.program.stop();
      restarted = await start(1, state, kind === 'peers' ? '1h' : '200ms');
      await expectEvents(restarted, lasting);
      expect(loggedBy(restarted)).toEqual([]);
      const { text } = await restarted.send('GET', '../actuator/prometheus');
      expect(text).toContain('muster_registrations_total{origin="peer"} 0');
    }
    expect(await eventsOn(first)).toEqual(events);
  });

  it('tell when the writes were made that a lost link held up', async () => {
    const { first, second } = await startNodes();
    for (const relay of relays) relay.cut();
    for (const [method, path, , body] of WRITES) await first.send(method, path, body);
    await first.register('APP', 'd', FIELDS);
    const events = (await eventsOn(first)).filter(({ text }) => !text.startsWith('APP/b was'));
    await eventually(() => expect(Date.now()).toBeGreaterThan(events.at(-1)!.at + 1100));
    for (const relay of relays) relay.heal();
    await expectEvents(second, events);
    await eventually(() =>
      expect(loggedBy(second).slice(3)).toEqual(
        events.slice(3).map(() => expect.stringMatching(/ That was at \d{4}-\S+Z\./)),
      ),
    );
  });
});
