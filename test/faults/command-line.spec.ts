import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { expectAdmission } from '../support/admission.js';
import { eventually } from '../support/eventually.js';
import { Program, stopPrograms } from '../support/processes.js';
import { closeInstances } from '../support/registration-contract.js';
import { RegistryHttp } from '../support/registry-http.js';

const MUSTER = fileURLToPath(new URL('../../dist/apps/registry/muster.js', import.meta.url));

describe('the muster command as a process', () => {
  const cwd = mkdtempSync(join(tmpdir(), 'muster-cli-'));
  const start = (...args) => new Program(process.execPath, [MUSTER, ...args], { cwd });
  let registry;

  beforeAll(async () => {
    const server = start('serve', '--server.port=0', '--server.address=127.0.0.1');
    registry = new RegistryHttp(
      await eventually(() => /Listening at (\S+\/eureka\/)/.exec(server.output)[1], 50_000),
    );
    await registry.register('ORDERS', 'orders-1');
  }, 60_000);

  afterAll(async () => {
    await closeInstances();
    await stopPrograms();
    rmSync(cwd, { recursive: true });
  });

  it('ends by itself with the exit code of the command', async () => {
    expect(await start('instances', '--url', registry.url).exited).toBe(0);
    expect(await start('evict', 'orders', 'nobody', '--url', registry.url).exited).toBe(3);
  });

  it('lets in a Nest service that starts out of service', () => expectAdmission(registry.url), 60_000);

  it('ends quietly when the reader of its output has gone', async () => {
    const watch = start('watch', '--json', '--url', registry.url);
    await eventually(() => expect(watch.output).toContain('"event":"present"'), 20_000);
    watch.child.stdout.destroy();
    await registry.register('ORDERS', 'orders-2');
    expect(await watch.exited).toBe(0);
    expect(watch.output).not.toMatch(/EPIPE|error/i);
  });
});
