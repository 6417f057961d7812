// A soak test. It runs a cluster of three registry nodes and real Nest services for many minutes, while instances
// come and go and nodes are restarted and frozen. It exits with 1 if memory grows, if a live instance disappears from
// the registry, if a removed instance comes back, or if a call fails.
// Usage: node bench/soak.mjs [minutes] [--key=value for the nodes ...], after `npm run build`. Needs Linux.
import assert from 'node:assert/strict';
import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { count, faults, tally } from './soak/findings.mjs';
import { Fleet } from './soak/fleet.mjs';
import { LEASE_MS, SETTLE_MS } from './soak/member.mjs';
import { judgeMemory, MemoryRecord } from './soak/memory.mjs';
import { startNodes } from './soak/nodes.mjs';
import { until } from './soak/program.mjs';
import { auditList, hasForgotten, visit, Witness } from './soak/readers.mjs';
import { Services } from './soak/services.mjs';
import { fetchOf } from './support/driver.mjs';
import { fleetInstance } from './support/fleet.mjs';
import { progress, table } from './support/stats.mjs';

const FULL_MINUTES = 20;
const [minutes = FULL_MINUTES, ...nodeArgs] = process.argv.slice(2);
assert.ok(minutes >= 3, 'The first argument is the number of minutes, at least 3');
const RUN_MS = minutes * 60_000;
/**
 * A node buffers recent changes, both for clients that resume a stream and for Eureka's delta list. A short run
 * shrinks both buffers by this factor, so that they are full, and have stopped growing, before memory is measured.
 */
const SCALE = Math.min(1, minutes / FULL_MINUTES);
const DELTA_MS = Math.round(180_000 * SCALE);
const DELTA_SWEEP_MS = Math.round(30_000 * SCALE);
const SHRUNK = [
  `--muster.watch.buffer-bytes=${Math.round(32 * 2 ** 20 * SCALE)}`,
  `--eureka.server.retention-time-in-m-s-in-delta-queue=${DELTA_MS}`,
  `--eureka.server.delta-retention-timer-interval-in-ms=${DELTA_SWEEP_MS}`,
];
const CALM_MS = 25_000;
const BURST = { edits: 25, everyMs: 100 };

const nodes = await startNodes([...(SCALE < 1 ? SHRUNK : []), ...nodeArgs]);
const [a, b, c] = nodes;
const services = new Services(nodes);
await services.start();
const fleet = new Fleet(nodes);
await fleet.assemble();
const witnesses = nodes.map((node) => new Witness(node, fleet));
await until('the watchers are in step', () => witnesses.every(({ synced }) => synced));

const endsAt = performance.now() + RUN_MS;
const running = () => performance.now() < endsAt;
const anyNode = () => nodes[randomInt(nodes.length)];

/** Calls `step` again and again until the run ends, and waits `ms` before each call. */
async function repeat(ms, step) {
  for (let turn = 0; performance.now() + ms < endsAt; turn++) {
    await sleep(ms);
    await step(turn);
  }
}

async function audit() {
  for (const witness of witnesses) witness.audit();
  await Promise.all([services.audit(), ...nodes.map((node) => auditList(node, fleet))]);
}

/**
 * Sends writes rapidly until the first two nodes have filled the buffer of changes that they keep for streams, so
 * that the buffer's growth is not later mistaken for a leak.
 */
async function fillBuffers() {
  for (const { node, position } of witnesses.slice(0, 2).map((witness) => ({ ...witness }))) {
    while (running() && !(await hasForgotten(node, position))) {
      for (let n = 0; n < 1000 / BURST.everyMs; n++)
        await Promise.all([sleep(BURST.everyMs), ...Array.from({ length: BURST.edits }, () => fleet.edit())]);
    }
  }
  progress('The buffers are full');
}

/**
 * The failures that the nodes suffer in turn. Only node-c is restarted, because a restart would hide a memory leak in
 * the other two, whose memory is measured. Every second freeze lasts longer than an instance's lease.
 */
const MISHAPS = [
  () => c.restart('SIGKILL'),
  () => a.freeze(45_000),
  () => c.restart('SIGTERM'),
  () => b.freeze(10_000),
  () => c.restart('SIGKILL'),
  () => b.freeze(45_000),
  () => c.restart('SIGTERM'),
  () => a.freeze(10_000),
];

const records = [
  ...[a, b].map(({ program }) => new MemoryRecord(program, () => fleet.tombstones)),
  ...[services.consumer, services.providers[0]].map((program) => new MemoryRecord(program)),
];

/**
 * Samples the memory of the processes until the run ends. No sample is taken while a node is frozen, because the
 * other nodes then have good reason to hold extra memory: the changes that they have queued for the frozen node.
 */
async function sampleMemory() {
  await sleep(DELTA_MS + DELTA_SWEEP_MS);
  progress('Memory is judged from here');
  await repeat(RUN_MS / 80, async () => {
    if (!nodes.some(({ frozen }) => frozen)) await Promise.all(records.map((record) => record.sample()));
  });
}

await Promise.all([
  fillBuffers().then(() =>
    Promise.all([sampleMemory(), repeat(CALM_MS, (turn) => MISHAPS[turn % MISHAPS.length]())]),
  ),
  repeat(100, () => {
    void fleet.edit();
  }),
  repeat(500, () => {
    void fleet.replace();
  }),
  repeat(500, (turn) => {
    void visit(anyNode(), fleetInstance(turn).app, randomInt(1000, 30_000));
  }),
  repeat(1000, (turn) => {
    void anyNode().send(fetchOf('/eureka/apps/delta', turn % 2 ? 'json' : 'xml'));
  }),
  repeat(40_000, () => services.roll()),
  repeat(5000, audit),
]);

progress('Waiting for the last leases to end');
await sleep(LEASE_MS + 2 * SETTLE_MS);
await audit();
const inDoubt = [...fleet.known.values()].filter((member) => member.inDoubt);
count('Instances given longer, as a node halted just after their last write', inDoubt.length);

const counts = [...tally].map(([what, times]) => [what, times.toLocaleString('en-US')]).sort();
console.log(`${table([['What', 'Count'], ...counts])}\n\n${judgeMemory(records)}\n`);
const failures = faults().map(([kind, times]) => `${kind} (${times})`);
console.log(failures.length > 0 ? `FAILED: ${failures.join(', ')}` : `Passed after ${minutes} minutes.`);
process.exit(failures.length > 0 ? 1 : 0);
