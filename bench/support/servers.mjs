// Starts servers for benchmarks on loopback, each in its own temporary folder, and kills them when the benchmark
// exits. It needs Linux, because it reads their memory use from /proc.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { get } from 'node:http';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

/**
 * The server to measure. Set `BENCH_MUSTER` to the `muster.js` of another build, such as a release, to measure that.
 */
const MUSTER =
  process.env.BENCH_MUSTER ?? fileURLToPath(new URL('../../dist/apps/registry/muster.js', import.meta.url));
const STALL_PROBE = new URL('stall-probe.mjs', import.meta.url).href;
const START_TIMEOUT_MS = 300_000;
const children = new Set();

/** A temporary folder for the benchmark's files, which is removed when the benchmark exits. */
export const scratch = mkdtempSync(join(tmpdir(), 'muster-bench-'));

process.on('exit', () => {
  for (const child of children) child.kill('SIGKILL');
  rmSync(scratch, { recursive: true, force: true, maxRetries: 5 });
});
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

/** Starts a child process as `spawn` does, and kills it when the benchmark exits. */
export function spawnOwned(command, args, options) {
  const child = spawn(command, args, options);
  children.add(child);
  return child.on('exit', () => children.delete(child));
}

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

function answers(url) {
  return new Promise((resolve) => {
    get(url, { agent: false }, (reply) => resolve(reply.resume().statusCode === 200)).on('error', () =>
      resolve(false),
    );
  });
}

function megabytesOf(pid, field) {
  return new RegExp(`${field}:\\s*(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1] / 1024;
}

/**
 * Starts a server, and resolves once `path` answers with 200. `ipc` opens the channel that `stallMs` uses, and
 * requires the program to have loaded stall-probe.mjs.
 */
export async function startServer(command, args, port, { ipc = false, path = '/eureka/apps' } = {}) {
  const origin = `http://127.0.0.1:${port}`;
  const cwd = mkdtempSync(join(scratch, 'server-'));
  const began = performance.now();
  const child = spawnOwned(command, args, {
    cwd,
    stdio: ['ignore', 'pipe', 'pipe', ...(ipc ? ['ipc'] : [])],
  });
  let output = '';
  for (const stream of [child.stdout, child.stderr])
    stream.on('data', (text) => {
      output = (output + text).slice(-4000);
    });
  await once(child, 'spawn');
  const exited = once(child, 'exit');
  const stop = async (signal = 'SIGKILL') => {
    child.kill(signal);
    await exited;
  };
  while (!(await answers(origin + path))) {
    if (!children.has(child) || performance.now() - began > START_TIMEOUT_MS) {
      await stop();
      throw new Error(`${command} did not start:\n${output}`);
    }
    await sleep(10);
  }
  return {
    origin,
    pid: child.pid,
    startMs: performance.now() - began,
    stop,
    residentMb: () => megabytesOf(child.pid, 'VmRSS'),
    peakMb: () => megabytesOf(child.pid, 'VmHWM'),
    /** The longest event loop delay since the previous call; the first call starts the measurement. */
    stallMs: async () => {
      if (!ipc) return undefined;
      child.send('stall');
      const [ms] = await once(child, 'message');
      return ms;
    },
  };
}

/** Starts the built standalone server with default settings plus `args`. Set `probe` to be able to call `stallMs`. */
export async function startMuster({ args = [], nodeArgs = [], probe = false, port, path } = {}) {
  port ??= await freePort();
  const node = [...nodeArgs, ...(probe ? ['--import', STALL_PROBE] : [])];
  const serve = ['serve', `--server.port=${port}`, '--server.address=127.0.0.1', ...args];
  return startServer(process.execPath, [...node, MUSTER, ...serve], port, { ipc: probe, path });
}
