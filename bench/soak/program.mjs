import { on, once } from 'node:events';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { scratch, spawnOwned } from '../support/servers.mjs';
import { progress } from '../support/stats.mjs';
import { fault } from './findings.mjs';

const PROBE = new URL('memory-probe.mjs', import.meta.url).href;
const PATIENCE_MS = 60_000;
const KEPT_LINES = 30;

export async function until(what, condition) {
  const deadline = performance.now() + PATIENCE_MS;
  while (!(await condition())) {
    if (performance.now() > deadline) throw new Error(`Gave up waiting until ${what}`);
    await sleep(100);
  }
}

/** A Node process that must not end, or warn of a leak, unless it is told to end. */
export class Program {
  lines = [];
  #stopping = false;

  /** `script` is relative to the project's root. */
  constructor(name, script, args = [], env = {}) {
    this.name = name;
    const path = fileURLToPath(new URL(`../../${script}`, import.meta.url));
    this.child = spawnOwned(process.execPath, ['--expose-gc', '--import', PROBE, path, ...args], {
      cwd: scratch,
      env: { ...process.env, ...env },
      stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
    });
    for (const input of [this.child.stdout, this.child.stderr])
      createInterface({ input }).on('line', (line) => this.#hear(line));
    // Node keeps messages while nobody listens, and a later question would take one for its answer.
    this.child.on('message', () => undefined);
    void once(this.child, 'exit').then(() => {
      if (!this.#stopping) fault('process ended', name, this.lines.join('\n'));
    });
  }

  says(text) {
    return until(`${this.name} says ${text}`, () => this.lines.some((line) => line.includes(text)));
  }

  /** Resolves with the first answer that has `field`. */
  async ask(question, field) {
    this.child.send(question);
    for await (const [answer] of on(this.child, 'message', { signal: AbortSignal.timeout(PATIENCE_MS) }))
      if (field in answer) return answer;
  }

  async stop(signal) {
    this.#stopping = true;
    this.child.kill(signal);
    await until(`${this.name} has ended`, () => (this.child.exitCode ?? this.child.signalCode) !== null);
  }

  #hear(line) {
    if (this.lines.push(line) > KEPT_LINES) this.lines.shift();
    // It would explain a lease that ends late.
    if (/self-preservation/i.test(line)) progress(`${this.name}: ${line}`);
    if (/ERROR|^\(node:\d+\)/.test(line)) fault('error logged', `${this.name}: ${line}`);
  }
}
