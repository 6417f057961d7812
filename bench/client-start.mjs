// Measures the memory and processor time that the client adds to the start of a Nest app.
// Usage: `node bench/client-start.mjs [folder]`, after `npm run build`. The app runs in the folder, which must be a
// project that has Muster installed. The default is the current directory.
import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { scratch, startMuster } from './support/servers.mjs';
import { figure, median, progress, table } from './support/stats.mjs';

const ROUNDS = Number(process.env.ROUNDS ?? 15);
const MAX_MB = 15;
const MAX_CPU_SHARE = 0.25;
const VARIANTS = ['Without Muster', 'The import alone', '`forRoot()`'];

/**
 * Returns the source of an empty Nest app on Express, which prints its memory and processor time once it listens. The
 * variant with `forRoot()` first waits until it finds its own instance in the registry.
 */
function source(format, variant) {
  const load = (names, id) =>
    format === 'module' ? `import { ${names} } from '${id}';` : `const { ${names} } = require('${id}');`;
  const isRunning = variant === VARIANTS[2];
  return `
    ${load('Module', '@nestjs/common')}
    ${load('NestFactory', '@nestjs/core')}
    ${variant === VARIANTS[0] ? '' : load('DiscoveryClient, DiscoveryClientModule', 'nest-muster/client')}
    class App {}
    Module({ imports: [${isRunning ? 'DiscoveryClientModule.forRoot()' : ''}] })(App);
    NestFactory.create(App, { logger: false }).then(async (app) => {
      await app.listen(0, '127.0.0.1');
      if (${isRunning})
        await new Promise((listed) =>
          app.get(DiscoveryClient).watch('orders-' + process.env.RUN).subscribe((all) => all.length && listed()),
        );
      const { user, system } = process.cpuUsage();
      console.log(JSON.stringify({ mb: process.memoryUsage.rss() / 2 ** 20, ms: (user + system) / 1000 }));
      process.exit();
    });`;
}

const registry = await startMuster();
const settings = join(scratch, 'application.yml');
writeFileSync(
  settings,
  `spring.application.name: orders-\${RUN}
eureka:
  client.service-url.defaultZone: ${registry.origin}/eureka/
  instance:
    hostname: 127.0.0.1
    metadata-map.zone: a
`,
);

let runs = 0;
async function start(format, variant) {
  const { stdout } = await promisify(execFile)(
    process.execPath,
    [`--input-type=${format}`, '--eval', source(format, variant)],
    {
      cwd: process.argv[2],
      env: { ...process.env, SPRING_CONFIG_LOCATION: settings, RUN: `${runs++}` },
      timeout: 60_000,
    },
  );
  return JSON.parse(stdout);
}

const rows = [['App', 'Resident (MB)', 'More (MB)', 'Processor (ms)', 'More']];
for (const [format, title] of [
  ['module', 'ESM'],
  ['commonjs', 'CommonJS'],
]) {
  progress(title);
  const rounds = [];
  while (rounds.length < ROUNDS) {
    const round = [];
    for (const variant of VARIANTS) round.push(await start(format, variant));
    rounds.push(round);
  }
  VARIANTS.forEach((variant, n) => {
    // Each start is compared with the start without Muster from the same round, because a machine's speed drifts.
    const moreMb = median(rounds.map((round) => round[n].mb - round[0].mb));
    const moreCpu = median(rounds.map((round) => round[n].ms / round[0].ms - 1));
    const [mb, ms] = ['mb', 'ms'].map((field) => figure(median(rounds.map((round) => round[n][field]))));
    rows.push([
      `${variant}, ${title}`,
      mb,
      n ? figure(moreMb) : '',
      ms,
      n ? `${figure(100 * moreCpu)} %` : '',
    ]);
    if (variant === VARIANTS[1] && (moreMb >= MAX_MB || moreCpu >= MAX_CPU_SHARE)) process.exitCode = 1;
  });
}
await registry.stop();
console.log(table(rows));
if (process.exitCode) console.error(`The import must add under ${MAX_MB} MB and ${100 * MAX_CPU_SHARE} %.`);
