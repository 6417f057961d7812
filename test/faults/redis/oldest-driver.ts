import { cpSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect } from '@jest/globals';
import { whenOpen } from '../../support/cluster-contract.js';
import { startMuster } from '../../support/muster-process.js';

const ROOT = fileURLToPath(new URL('../../../', import.meta.url));
let root: string | undefined;

const manifestOf = (dir: string) => JSON.parse(readFileSync(join(dir, 'package.json'), 'utf8'));

/** Copies the built server to a temporary folder in which `ioredis` is the oldest version that Muster supports. */
function install() {
  const dir = mkdtempSync(join(tmpdir(), 'muster-oldest-'));
  for (const name of ['dist', 'package.json']) cpSync(join(ROOT, name), join(dir, name), { recursive: true });
  symlinkSync(join(ROOT, 'assets'), join(dir, 'assets'));
  mkdirSync(join(dir, 'node_modules'));
  for (const name of readdirSync(join(ROOT, 'node_modules'))) {
    const source = name === 'ioredis' ? 'ioredis-oldest' : name;
    symlinkSync(join(ROOT, 'node_modules', source), join(dir, 'node_modules', name));
  }
  const [oldest] = /[\d.]+/.exec(manifestOf(ROOT).peerDependencies.ioredis)!;
  expect(manifestOf(join(dir, 'node_modules/ioredis')).version).toBe(oldest);
  return dir;
}

/**
 * Starts a registry process that uses the oldest supported ioredis. `redis` holds settings, named without their prefix
 * `muster.cluster.redis`. Call `removeOldestDriver` in `afterAll` to delete the temporary copy of the server.
 */
export function startOnOldestDriver(url: string, redis: Record<string, unknown> = {}) {
  const keys = Object.entries({ url, ...redis }).map(
    ([key, value]) => `--muster.cluster.redis.${key}=${value}`,
  );
  root ??= install();
  return startMuster([...keys, '--muster.cluster.start-wait=0'], { root });
}

export async function openOnOldestDriver(...setup: Parameters<typeof startOnOldestDriver>) {
  const node = await startOnOldestDriver(...setup);
  await whenOpen(node);
  return node;
}

export function removeOldestDriver() {
  if (root) rmSync(root, { recursive: true });
  root = undefined;
}
