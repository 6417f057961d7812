import { spawn, type ChildProcess, type SpawnOptions } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const KEPT_OUTPUT_CHARS = 200_000;
const running = new Set<Program>();

/** A child process of a test. Call `stopPrograms` in `afterEach` or `afterAll`. */
export class Program {
  /** The most recent text that the process wrote to standard output and standard error. */
  output = '';
  readonly child: ChildProcess;
  /** Resolves with the exit code, or with `null` if a signal ended the process or the process could not be started. */
  readonly exited: Promise<number | null>;

  constructor(command: string, args: string[], options: SpawnOptions = {}) {
    this.child = spawn(command, args, { stdio: ['pipe', 'pipe', 'pipe'], ...options });
    const keep = (text: unknown) => {
      this.output = (this.output + text).slice(-KEPT_OUTPUT_CHARS);
    };
    this.child.stdout?.on('data', keep);
    this.child.stderr?.on('data', keep);
    this.child.on('error', keep);
    running.add(this);
    this.exited = new Promise((resolve) =>
      this.child.on('close', (code) => {
        running.delete(this);
        resolve(code !== null && code >= 0 ? code : null);
      }),
    );
  }

  signal(signal: NodeJS.Signals) {
    this.child.kill(signal);
  }

  stop(signal: NodeJS.Signals = 'SIGTERM') {
    this.signal(signal);
    return this.exited;
  }
}

export async function stopPrograms() {
  await Promise.all([...running].map((program) => program.stop('SIGKILL')));
}

/** These ports lie below those that the system hands out by itself, to `listen(0)` and to outgoing connections. */
const [FIRST_PORT, LAST_PORT] = [20_000, 32_767];
/** A file in this folder keeps other test processes from choosing a port whose program has not started yet. */
const CLAIMS = join(tmpdir(), `muster-test-ports-${process.getuid?.() ?? 0}`);
const CLAIM_MS = 20 * 60_000;

function claim(port: number) {
  const file = join(CLAIMS, `${port}`);
  mkdirSync(CLAIMS, { recursive: true });
  const claimedAt = statSync(file, { throwIfNoEntry: false })?.mtimeMs;
  if (claimedAt !== undefined && Date.now() - claimedAt > CLAIM_MS) rmSync(file, { force: true });
  writeFileSync(file, '', { flag: 'wx' });
}

/** Returns a free loopback port that no other test will take, for a program whose port must be known before it starts. */
export async function freePort(host = '127.0.0.1') {
  for (let tries = 1; ; tries++) {
    const port = randomInt(FIRST_PORT, LAST_PORT + 1);
    try {
      claim(port);
      const server = createServer().listen(port, host);
      await once(server, 'listening');
      await new Promise((resolve) => server.close(resolve));
      return port;
    } catch (error) {
      if (!['EEXIST', 'EADDRINUSE'].includes(error.code) || tries === 1000) throw error;
    }
  }
}
