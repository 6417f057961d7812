import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { afterAll, beforeAll, expect, it, jest } from '@jest/globals';
import { startMuster, type MusterProcess } from '../support/muster-process.js';
import { stopPrograms } from '../support/processes.js';
import { allHosts, HostApp, PATIENCE_MS, sampleHosts, withAndWithout } from './host-app.js';

jest.setTimeout(PATIENCE_MS);

const cwd = mkdtempSync(join(tmpdir(), 'muster-workspace-'));
let registry: MusterProcess;
beforeAll(async () => {
  registry = await startMuster();
});
afterAll(async () => {
  await stopPrograms();
  rmSync(cwd, { recursive: true });
});

async function get(url: string) {
  const response = await fetch(url, { headers: { accept: 'application/json' } });
  return [response.status, await response.text()] as const;
}

it.each(allHosts.filter(({ format }) => format === allHosts[0].format))(
  'registers pages that answer, and leaves other paths as they were, on $title',
  async (host) => {
    let pages;
    const { withMuster, plain } = await withAndWithout(host, 'prefixed', { registry }, async (app, side) => {
      const url = await app.url();
      if (side === 'with') {
        const [, id] = await app.says(/Registered HOST as (\S+),/);
        const { instance } = JSON.parse((await get(`${registry.url.replace(/\/$/, '')}/apps/HOST/${id}`))[1]);
        pages = [await get(instance.healthCheckUrl), await get(instance.statusPageUrl)];
      }
      return Promise.all(['/', '/api/missing', '/actuator/info'].map((path) => get(url + path)));
    });
    expect(pages).toEqual([
      [200, '{"status":"UP"}'],
      [200, '{"from":"host"}'],
    ]);
    expect(withMuster).toEqual(plain);
  },
);

it("warns of having no name, and takes its project's in a monorepo", async () => {
  const host = sampleHosts[0];
  const outputUntil = async (pattern: RegExp) => {
    const app = new HostApp(host, 'with', 'hello', { registry, cwd });
    await app.says(pattern);
    await app.stop('SIGKILL');
    return app.output;
  };
  expect(await outputUntil(/Registered UNKNOWN/)).toMatch(/WARN.*no name.*spring\.application\.name/);

  const projects = {
    billing: { root: `apps/${basename(host.folders.with)}` },
    orders: { root: 'apps/orders' },
  };
  writeFileSync(join(cwd, 'package.json'), JSON.stringify({ name: 'shop' }));
  writeFileSync(join(cwd, 'nest-cli.json'), JSON.stringify({ projects }));
  expect(await outputUntil(/Registered BILLING/)).not.toContain('spring.application.name');
});
