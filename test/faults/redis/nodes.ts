import { expect } from '@jest/globals';
import { whenOpen } from '../../support/cluster-contract.js';
import { eventually } from '../../support/eventually.js';
import { closeRegistries, type RegistryApp, startRegistry } from '../../support/registry-app.js';
import type { RegistryHttp } from '../../support/registry-http.js';
import { stopPrograms } from '../../support/processes.js';
import { splitRecordsOn } from '../../support/split-records.js';
import { TcpRelay } from '../../support/tcp-relay.js';
import { PATIENCE_MS, type RedisServer } from './servers.js';

export const SHORT_LEASE_MS = 3000;
export const SHORT_LEASE = { leaseInfo: { renewalIntervalInSecs: 1, durationInSecs: 3 } };

const timers: NodeJS.Timeout[] = [];
const relays: TcpRelay[] = [];

export async function stopNodes() {
  for (const timer of timers.splice(0)) clearInterval(timer);
  await closeRegistries();
}

export async function stopEverything() {
  await stopNodes();
  await Promise.all([stopPrograms(), ...relays.splice(0).map((relay) => relay.close())]);
}

/**
 * Starts a registry node in this process, joined to the Redis at `url`. `redis` holds settings that are named without their
 * prefix `muster.cluster.redis`, and `others` holds settings with their full names.
 */
export function startNode(
  url: string,
  redis: Record<string, unknown> = {},
  others: Record<string, unknown> = {},
) {
  const named = Object.entries({ url, timeout: '1s', ...redis });
  const keys = Object.fromEntries(named.map(([key, value]) => [`muster.cluster.redis.${key}`, value]));
  return startRegistry({ keys: { ...keys, 'muster.cluster.start-wait': 0, ...others } });
}

/** Starts a node as `startNode` does, and waits until it serves lists of instances. */
export async function openNode(...setup: Parameters<typeof startNode>) {
  const node = await startNode(...setup);
  await whenOpen(node);
  return node;
}

/** Starts a TCP relay in front of Redis. A test cuts the relay to disconnect the nodes that use its URL. */
export async function linkTo(redis: RedisServer) {
  const relay = await TcpRelay.to(redis.port);
  relays.push(relay);
  return Object.assign(relay, { url: `redis://127.0.0.1:${relay.port}` });
}

/** Renews these instances of the application APP on `node` every 200 ms, without HTTP. Returns a function that stops it. */
export function keepRenewing(node: RegistryApp, ...ids: string[]) {
  const timer = setInterval(() => ids.forEach((id) => node.core.registry.renew('APP', id)), 200);
  timers.push(timer);
  return () => clearInterval(timer);
}

/** Registers these instances of APP with short leases and keeps renewing them. Returns a function that stops the renewals. */
export async function keepAlive(node: RegistryApp, ...ids: string[]) {
  const stop = keepRenewing(node, ...ids);
  for (const id of ids) await node.register('APP', id, SHORT_LEASE);
  return stop;
}

/** Returns a set that collects the id of every instance that any of these nodes evicts from now on. */
export function evictionsOn(...nodes: RegistryApp[]) {
  const ids = new Set<string>();
  for (const { core } of nodes)
    core.table.changes.subscribe(({ cause, record }) => cause === 'expire' && ids.add(record.id));
  return ids;
}

export async function healthOf(node: RegistryHttp) {
  const { status, details } = JSON.parse((await node.send('GET', 'muster/health')).text).components.redis;
  return { status, ...details };
}

export const expectHealth = (nodes: RegistryHttp[], wanted: Record<string, unknown>) =>
  eventually(async () => {
    for (const node of nodes) expect(await healthOf(node)).toMatchObject(wanted);
  }, PATIENCE_MS);

/** Waits until every node lists exactly the instances in `wanted`, which maps ids of the application APP to statuses. */
export const expectListed = (nodes: RegistryHttp[], wanted: Record<string, string>) =>
  eventually(async () => {
    const named = Object.fromEntries(Object.entries(wanted).map(([id, status]) => [`APP/${id}`, status]));
    for (const node of nodes) expect(await node.listed()).toEqual(named);
  }, PATIENCE_MS);

/** Waits until every node has exactly these records of splits, as `splitRecordsOn` returns them. */
export const expectSplits = (nodes: RegistryApp[], wanted: string[]) =>
  eventually(() => {
    for (const { core } of nodes) expect(splitRecordsOn(core)).toEqual(wanted);
  }, PATIENCE_MS);

export const allUp = (...ids: string[]) => Object.fromEntries(ids.map((id) => [id, 'UP']));

export const numbered = (prefix: string, count: number) =>
  Array.from({ length: count }, (_, n) => `${prefix}${n}`);
