import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, it } from '@jest/globals';
import { type Provider, startConsumer, startProvider } from '../faults/support/services.js';
import { eventually } from '../support/eventually.js';
import { startMuster } from '../support/muster-process.js';
import { freePort } from '../support/processes.js';
import { button, rootOf, see, useBrowser, visit } from './pages.js';

const PATIENCE_MS = 60_000;
const SAMPLE_CALLS = 600;
const folder = mkdtempSync(join(tmpdir(), 'muster-release-'));

useBrowser();
afterAll(() => rmSync(folder, { recursive: true, force: true }));

it('runs a release by clicking, with no failed call, while the registry node and the canary restart', async () => {
  const port = await freePort();
  const startNode = () => startMuster([], { port, cwd: folder });
  let node = await startNode();
  const startVersion = (id: string, version: string) =>
    startProvider(id, [node.url], { env: { EUREKA_INSTANCE_METADATAMAP_VERSION: version } });
  const canaries: Provider[] = [];
  const startCanary = async () => canaries.push(await startVersion(`canary-${canaries.length}`, '2'));
  await Promise.all([startVersion('stable-0', '1'), startVersion('stable-1', '1'), startCanary()]);
  const consumer = await startConsumer([node.url], ['GET?ms=0', 'POST?ms=0'], {
    env: { CALL_PAUSE_MS: '2' },
  });
  const { page } = await visit(rootOf(node));

  async function tally() {
    const { served, failures } = await consumer.report();
    const canary = canaries.reduce((sum, { child }) => sum + (served[child.pid!] ?? 0), 0);
    return { canary, all: Object.values(served).reduce((sum, count) => sum + count, 0), failures };
  }

  /** Measures samples until one has the share, since the first may begin before a change has reached the caller. */
  async function expectCanaryShare(percent: number) {
    await eventually(async () => {
      const before = await tally();
      const after = await eventually(async () => {
        const now = await tally();
        if (now.failures.length === 0) expect(now.all - before.all).toBeGreaterThanOrEqual(SAMPLE_CALLS);
        return now;
      }, PATIENCE_MS);
      if (after.failures.length > 0) return;
      const share = (100 * (after.canary - before.canary)) / (after.all - before.all);
      expect(Math.abs(share - percent)).toBeLessThanOrEqual(percent % 100 === 0 ? 0 : 2);
    }, PATIENCE_MS);
    expect((await tally()).failures).toEqual([]);
  }

  async function release(percent: number) {
    await page.getByRole('button', { name: /^(Set a|Change the) split$/ }).click();
    if (percent % 100 === 0) await button(page, `All calls to version=${percent ? 2 : 1}`).click();
    else {
      await page.getByLabel('Share of version=1').fill(String(100 - percent));
      await page.getByLabel('Share of version=2').fill(String(percent));
    }
    await button(page, 'Apply the split').click();
    await see(page, `is now version=1:${100 - percent} version=2:${percent}.`);
    await page
      .locator('.groups li', { hasText: 'version=2' })
      .getByText(`${percent} %`, { exact: true })
      .waitFor();
    await expectCanaryShare(percent);
  }

  async function restartCanary() {
    await canaries.at(-1)!.stop();
    await startCanary();
  }

  await page.getByRole('link', { name: /^ORDERS/ }).click();
  await page.getByRole('link', { name: 'version=2' }).waitFor();
  await release(10);
  await restartCanary();
  await expectCanaryShare(10);
  await release(50);

  await node.program.stop();
  await see(page, 'Not live.');
  await expectCanaryShare(50);
  node = await startNode();
  await page.locator('.outage').waitFor({ state: 'detached' });
  await see(page, /Split by version, set by 127.0.0.1 in the dashboard/);
  await expectCanaryShare(50);

  await release(100);
  await release(0);
  const { canary } = await tally();
  await restartCanary();
  await page
    .getByRole('row', { name: /canary-2/ })
    .getByText('Held out by the split')
    .waitFor();
  await expectCanaryShare(0);
  expect(await tally()).toMatchObject({ canary, failures: [] });

  await page.getByRole('link', { name: 'Events' }).click();
  await see(page, 'had its split set to version=1:50 version=2:50 by 127.0.0.1 in the dashboard');
}, 300_000);
