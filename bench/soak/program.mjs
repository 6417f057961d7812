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

/** A Node child process. The soak test fails if it exits without being stopped, or logs an error or a Node warning. */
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
    // This listener discards unrequested messages. Node would otherwise queue them, and a later `ask` would mistake
    // an old message for its answer.
    this.child.on('message', () => undefined);
    void once(this.child, 'exit').then(() => {
      if (!this.#stopping) fault('process ended', name, this.lines.join('\n'));
    });
  }

  says(text) {
    return until(`${this.name} says ${text}`, () => this.lines.some((line) => line.includes(text)));
  }

  /** Sends `question` to the process, and resolves with the first message from it that has the property `field`. */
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
    this.lines.push(line);
    if (this.lines.length > KEPT_LINES) this.lines.shift();
    // Messages about self-preservation are shown, because that mode stops evictions and so explains a late expiry.
    if (/self-preservation/i.test(line)) progress(`${this.name}: ${line}`);
    if (/ERROR|^\(node:\d+\)/.test(line)) fault('error logged', `${this.name}: ${line}`);
  }
}
