import { spawn, type ChildProcess, type SpawnOptions } from 'node:child_process';
import { once } from 'node:events';
import { createServer, type AddressInfo } from 'node:net';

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

/** Returns a loopback port that was free a moment ago, for a program whose port must be known before it starts. */
export async function freePort(host = '127.0.0.1') {
  const server = createServer().listen(0, host);
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await new Promise((resolve) => server.close(resolve));
  return port;
}
