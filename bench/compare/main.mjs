// Muster against Java Eureka and bare node:http, one after another. docs/performance.md describes the method.
import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism, totalmem } from 'node:os';
import { parseArgs } from 'node:util';
import { chart } from './chart.mjs';
import { advantages, report } from './report.mjs';
import { measure, SUBJECT_NAMES } from './subjects.mjs';

const USAGE = `Usage: npm run bench -- [--only ${SUBJECT_NAMES.join(',')}] [--quick] [--write]
  --only   measures some of the servers
  --quick  tries the benchmark out on a tenth of the fleet; its figures mean little
  --write  puts the tables and the chart of a whole run into docs/`;
const FULL = {
  small: 10_000,
  large: 100_000,
  rounds: 3,
  seconds: 3,
  javaWarmUpSeconds: 10,
  mixedSeconds: 40,
};
const QUICK = { small: 1000, large: 10_000, rounds: 1, seconds: 1, javaWarmUpSeconds: 1, mixedSeconds: 3 };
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
const names = only?.split(',') ?? SUBJECT_NAMES;
if (names.some((name) => !SUBJECT_NAMES.includes(name)) || (write && (only || quick))) stop(USAGE);
const machine = [
  `${availableParallelism()} cores`,
  `${Math.round(totalmem() / 2 ** 30)} GB`,
  `Node ${process.versions.node}`,
  ...(names.some((name) => name.startsWith('java')) ? [`Java ${versionOf('java', '-version')}`] : []),
  `wrk ${versionOf('wrk', '--version')}`,
];

const plan = quick ? QUICK : FULL;
const results = {};
for (const name of SUBJECT_NAMES) if (names.includes(name)) results[name] = await measure(name, plan);

const text = `${report(results, plan)}\n\nMeasured on ${machine.join(', ')}.`;
console.log(text);
if (write) {
  const marked = /(?<=<!-- bench -->\n)[^]*(?=<!-- \/bench -->)/;
  writeFileSync(PAGE, readFileSync(PAGE, 'utf8').replace(marked, `\n${text}\n\n`));
  writeFileSync(CHART, chart(advantages(results, plan)));
}
