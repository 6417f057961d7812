import { describe, expect, it } from '@jest/globals';
import type { Locator } from 'playwright-core';
import { eventually } from '../support/eventually.js';
import { anInstance } from '../support/instances.js';
import { startRegistry } from '../support/registry-app.js';
import { addOrders, button, overflow, rootOf, rowOf, see, useBrowser, visit } from './pages.js';

useBrowser();

const podId = (n: number) =>
  `order-fulfilment-service-7d9f8b6c5d-x${1000 + n}.orders.production.svc.cluster.local:orders:8080`;

/** Starts a registry with 120 instances whose ids differ only in the middle, and whose first tags are all the same. */
async function startLongFleet() {
  const registry = await startRegistry();
  const common = {
    team: 'checkout',
    environment: 'production',
    region: 'eu-west-1',
    framework: 'nest',
    tier: 'gold',
  };
  const pods = Array.from({ length: 120 }, (_, n) => [
    podId(n),
    { ...common, track: n % 2 ? 'canary' : 'stable' },
  ]);
  addOrders(registry, Object.fromEntries(pods));
  return registry;
}

/** Returns true if the first and the last character of `text` are both drawn, and so are not cut off or covered. */
function isReadable(within: Locator, text: string) {
  return within.evaluate((root, wanted) => {
    const document = root.ownerDocument;
    const walker = document.createTreeWalker(root, 4);
    while (walker.nextNode() && !walker.currentNode.data.includes(wanted));
    const node = walker.currentNode;
    return [0, wanted.length - 1].every((offset) => {
      const range = document.createRange();
      range.setStart(node, node.data.indexOf(wanted) + offset);
      range.setEnd(node, range.startOffset + 1);
      const { x, y, width, height } = range.getBoundingClientRect();
      return document.elementFromPoint(x + width / 2, y + height / 2) === node.parentElement;
    });
  }, text);
}

describe('finding an instance', () => {
  it('searches key=value exactly, and counts only what was found', async () => {
    const registry = await startRegistry();
    addOrders(registry, { a: { version: '2.1.1' }, b: { version: '2.1.10' }, c: { version: '2.1.10' } });
    registry.core.registry.register(anInstance({ id: 'd', metadata: { version: '2.1.1' }, status: 'DOWN' }));
    const { page } = await visit(rootOf(registry));
    await page.getByRole('searchbox').fill('version=2.1.1');
    await see(page, '2 found');
    expect(await page.locator('tbody .plain').allInnerTexts()).toEqual(['a', 'd']);
    const filters = page.getByRole('navigation', { name: 'Filter' }).getByRole('link');
    expect(await filters.allInnerTexts()).toEqual(['All', 'Up 1', 'Down 1', 'Silent 0']);
  });

  it('keeps the open instance in the URL, through a reload, a shared link and the history', async () => {
    const registry = await startRegistry();
    const id = 'host/a&b#c:80';
    addOrders(registry, { [id]: {} });
    const { page, complaints } = await visit(`${rootOf(registry)}#view=fleet&q=host`);
    const panel = page.getByRole('dialog', { name: id });
    await button(page, id).dblclick();
    await panel.getByText('Host name').waitFor();
    const shared = await visit(page.url());
    await shared.page.getByRole('dialog', { name: id }).getByText('Host name').waitFor();

    await page.goBack();
    await panel.waitFor({ state: 'hidden' });
    expect(await page.getByRole('searchbox').inputValue()).toBe('host');
    await page.goForward();
    await page.reload();
    await panel.getByText('Host name').waitFor();
    await page.keyboard.press('Escape');
    await eventually(() => expect(page.url()).toMatch(/#view=fleet&q=host$/));
    await page.goBack();
    await panel.waitFor();
    expect(complaints).toEqual([]);
  });

  it.each([1280, 360])(
    'shows what differs between rows, and starts each page at its top, at %i px',
    async (width) => {
      const { page } = await visit(rootOf(await startLongFleet()), { viewport: { width, height: 740 } });
      const first = rowOf(page, podId(0));
      await first.waitFor();
      await eventually(async () => expect(await isReadable(first, 'x1000')).toBe(true));
      await eventually(async () => expect(await isReadable(first, 'track=stable')).toBe(true));
      expect(await overflow(page)).toBe(0);

      await page.getByRole('link', { name: 'Next' }).click();
      await rowOf(page, podId(50)).waitFor();
      await eventually(async () => expect(await isReadable(rowOf(page, podId(50)), 'x1050')).toBe(true));
      expect(await page.evaluate('document.activeElement.textContent')).toContain('All instances');
    },
  );

  it('marks an instance that is in a lane', async () => {
    const registry = await startRegistry();
    await registry.register('ORDERS--LANE-ALICE', 'laptop', { metadata: { 'muster.lane': 'alice' } });
    const { page } = await visit(rootOf(registry));
    await rowOf(page, 'laptop').getByText('lane alice').waitFor();
    await page.getByRole('link', { name: 'ORDERS lane alice' }).click();
    expect(await page.locator('.release').innerText()).toContain(
      'only the calls to ORDERS that are made in the lane alice',
    );
  });
});
