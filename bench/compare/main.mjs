// Compares Muster with Java Eureka, etcd and a bare node:http server. docs/performance.md describes the method.
import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism, totalmem } from 'node:os';
import { parseArgs } from 'node:util';
import { chart } from './chart.mjs';
import { CONTENDERS } from './contenders.mjs';
import { contest } from './contest.mjs';
import { ETCD } from './etcd.mjs';
import { leastHeap } from './least-heap.mjs';
import { advantages, report } from './report.mjs';
import { watchersReport } from './watchers.mjs';

const LEAST_HEAP = 'java-least-heap';
const NAMES = [...Object.keys(CONTENDERS), LEAST_HEAP, 'etcd'];
const USAGE = `Usage: npm run bench -- [--only ${NAMES.join(',')}] [--quick] [--write]
  --only   measures some of the servers
  --quick  tries the benchmark out on a tenth of the fleet; its figures mean little
  --write  puts the tables and the chart of a whole run into docs/`;
const FULL = {
  small: 10_000,
  large: 100_000,
  seconds: 2,
  mixedSeconds: 30,
  watchers: 2000,
  writes: { one: 600, many: 20 },
  rounds: { start: 3, small: 5, large: 3 },
  warmUpSeconds: { heartbeats: 14, registrations: 14, fetches: 6 },
};
const QUICK = {
  small: 1000,
  large: 10_000,
  seconds: 1,
  mixedSeconds: 3,
  watchers: 200,
  writes: { one: 50, many: 4 },
  rounds: { start: 1, small: 1, large: 1 },
  warmUpSeconds: { heartbeats: 1, registrations: 1, fetches: 1 },
};
const PAGE = new URL('../../docs/performance.md', import.meta.url);
const CHART = new URL('../../docs/performance.svg', import.meta.url);

function stop(message) {
  console.error(message);
  process.exit(2);
}

function readOptions() {
  const flag = { type: 'boolean' };
  try {
    return parseArgs({ options: { only: { type: 'string' }, quick: flag, write: flag } }).values;
  } catch {
    return stop(USAGE);
  }
}

function versionOf(program, flag) {
  const { error, stdout, stderr } = spawnSync(program, [flag], { encoding: 'utf8' });
  if (error) stop(`The benchmark needs ${program} on the PATH.`);
  return /\d+(\.\d+)+|\d+/.exec(stdout + stderr)?.[0];
}

const { only, quick, write } = readOptions();
const names = only?.split(',') ?? NAMES;
if (names.some((name) => !NAMES.includes(name)) || (write && (only || quick))) stop(USAGE);
const machine = [
  `${availableParallelism()} cores`,
  `${Math.round(totalmem() / 2 ** 30)} GB`,
  `Node ${process.versions.node}`,
  ...(names.some((name) => name.startsWith('java')) ? [`Java ${versionOf('java', '-version')}`] : []),
  ...(names.includes('etcd') ? [`etcd ${versionOf(ETCD, '--version')}`] : []),
  `wrk ${versionOf('wrk', '--version')}`,
];

const plan = quick ? QUICK : FULL;
const results = await contest(
  Object.keys(CONTENDERS).filter((name) => names.includes(name)),
  plan,
);
if (names.includes(LEAST_HEAP)) results[LEAST_HEAP] = await leastHeap(plan);

const text = [
  ...(Object.keys(results).length > 0 ? [report(results, plan)] : []),
  ...(names.includes('etcd') ? [await watchersReport(plan)] : []),
  `Measured on ${machine.join(', ')}.`,
].join('\n\n');
console.log(text);
if (write) {
  const marked = /(?<=<!-- bench -->\n)[^]*(?=<!-- \/bench -->)/;
  writeFileSync(PAGE, readFileSync(PAGE, 'utf8').replace(marked, `\n${text}\n\n`));
  writeFileSync(CHART, chart(advantages(results, plan)));
}
