import { describe, expect, it } from '@jest/globals';
import type { Page } from 'playwright-core';
import { startRegistry } from '../support/registry-app.js';
import {
  addOrders,
  button,
  pressEnterTwice,
  question,
  refresh,
  rootOf,
  rowOf,
  see,
  statusOf,
  useBrowser,
  visit,
} from './pages.js';

useBrowser();

const shareOf = (page: Page, group: string) => page.getByLabel(`Share of ${group}`, { exact: true });
const groupOf = (page: Page, group: string) => page.locator('.groups li', { hasText: group });
const splitBy = (key: string, shares: Record<string, number>) => ({
  key,
  groups: Object.entries(shares).map(([value, percent]) => ({ value, percent })),
});

async function visitOrders(split?: object) {
  const registry = await startRegistry();
  addOrders(registry, {
    a: { version: '1', colour: 'deep blue' },
    b: { version: '1', colour: 'deep blue' },
    c: { version: '2', colour: 'green' },
  });
  if (split) await registry.send('PUT', 'muster/splits/ORDERS', split);
  return { registry, ...(await visit(`${rootOf(registry)}#view=fleet&app=orders`)) };
}

describe("an application's page", () => {
  it("sets a split, gives the registry's reasons, and keeps what is typed through a refresh", async () => {
    const { registry, page } = await visitOrders();
    await groupOf(page, 'version=1').getByText('2 of 2 up').waitFor();
    await button(page, 'Set a split').press('Enter');
    await page.keyboard.type('90');
    await page.keyboard.press('Enter');
    await question(page).getByText('The shares must sum to 100, but sum to 90.').waitFor();

    await shareOf(page, 'version=2').fill('1');
    addOrders(registry, { d: { version: '2' } });
    await registry.send('PUT', 'muster/splits/ORDERS', splitBy('version', { 1: 50, 2: 50 }));
    await refresh(page);
    await see(page, 'The split has changed since you began. 127.0.0.1 set it to version=1:50 version=2:50.');
    await page.keyboard.type('0');
    // The second press must not confirm the refusal of the first.
    await pressEnterTwice(page, () =>
      see(page, 'Nothing was changed. 127.0.0.1 has set the split to version=1:50'),
    );
    expect(await registry.json('muster/splits/ORDERS')).toMatchObject(splitBy('version', { 1: 50, 2: 50 }));
    await button(page, 'Apply the split').click();
    await groupOf(page, 'version=2').getByText('10 %').waitFor();
    await see(page, /Split by version, set by 127.0.0.1 in the dashboard, .* ago/);
    expect(await registry.json('muster/splits/ORDERS')).toMatchObject(splitBy('version', { 1: 90, 2: 10 }));

    await button(page, 'Change the split').press('Enter');
    await page.keyboard.type('50');
    expect(await shareOf(page, 'version=1').inputValue()).toBe('50');
    await button(page, 'Add a group').click();
    await page.getByLabel('Value of group 3').fill('3');
    await button(page, 'All calls to version=3').click();
    expect(await shareOf(page, 'version=1').inputValue()).toBe('0');
    await button(page, 'Apply the split').click();
    await question(page).getByText('no instance of ORDERS with version=3 is UP').waitFor();
  });

  it('splits by any key, warns of instances in no group, and clears the split', async () => {
    const { registry, page, complaints } = await visitOrders();
    await button(page, 'Set a split').click();
    await page.getByLabel('Metadata key').fill('colour');
    await shareOf(page, 'colour=green').fill('100');
    await button(page, 'Apply the split').click();
    await see(page, '2 instances are in no group, and get no calls.');
    await groupOf(page, 'version=1').getByText('2 of 2 up').waitFor();
    await page.getByRole('link', { name: 'colour=deep blue' }).click();
    await rowOf(page, 'c').waitFor({ state: 'detached' });
    await rowOf(page, 'a').getByText('Held out by the split: it is in no group').waitFor();

    await button(page, 'Clear the split').click();
    await see(page, 'The split holds 2 instances out, which will get calls again.');
    await question(page).getByRole('button', { name: 'Clear the split' }).click();
    await see(page, 'No split, so every instance that is up gets calls.');
    expect(statusOf(registry, 'a')).toBe('UP');
    expect(complaints).toEqual([]);
  });

  it('does not clear a rollback that was made while its dialog was open', async () => {
    const { registry, page } = await visitOrders(splitBy('version', { 1: 50, 2: 50 }));
    await button(page, 'Clear the split').click();
    await registry.send('PUT', 'muster/splits/ORDERS', splitBy('version', { 1: 100, 2: 0 }));
    const confirm = question(page).getByRole('button', { name: 'Clear the split' });
    await confirm.press('Enter');
    await see(page, 'Nothing was changed.');
    await see(page, 'The split holds 1 instance out, which will get calls again.');
    expect(statusOf(registry, 'c')).toBe('OUT_OF_SERVICE');
    await confirm.click();
    await see(page, 'The split of ORDERS was cleared.');
  });

  it('warns before the last instance of the groups leaves them, by an edit or by being taken out', async () => {
    const { registry, page } = await visitOrders(splitBy('version', { 2: 100, 3: 0 }));
    await button(page, 'Take out c').click();
    await see(page, 'The instances in no group will take all calls.');
    await page.keyboard.press('Escape');
    for (const id of 'ab') registry.core.registry.cancel('ORDERS', id);
    await button(page, 'c').press('Enter');
    await button(page, 'Edit version').press('Enter');
    await page.keyboard.type('3');
    await page.keyboard.press('Enter');
    await see(page, 'This would leave ORDERS with no instance that is up');
    expect(statusOf(registry, 'c')).toBe('UP');
    await button(page, 'Save anyway').press('Enter');
    await see(page, 'The metadata version of c was saved');
    expect(statusOf(registry, 'c')).toBe('OUT_OF_SERVICE');
  });

  it('promises no calls to an instance that the split would hold, and takes its override back', async () => {
    const { registry, page } = await visitOrders(splitBy('version', { 1: 100, 2: 0 }));
    await registry.register('ORDERS', 'self', { status: 'OUT_OF_SERVICE', metadata: { version: '2' } });
    await refresh(page);
    await rowOf(page, 'self').getByText('The split would hold it out too: version=2 has 0 %').waitFor();
    await button(page, 'Override to UP self').press('Enter');
    await see(page, 'it gets no calls while the split holds');
    await button(page, 'Set the override').click();
    await see(page, 'self has the override UP now, but the split holds it out.');
    await button(page, 'Remove override self').press('Space');
    await see(page, 'self no longer has the override UP.');
    await button(page, 'Override to UP self').waitFor();
    expect(registry.core.table.get('ORDERS', 'self')?.record.override?.value).toBeUndefined();
  });

  it('offers no Put back for an instance that the split holds out, and no edit of its labels', async () => {
    const { page } = await visitOrders(splitBy('version', { 1: 100, 2: 0 }));
    await rowOf(page, 'c').getByText('Held out by the split: version=2 has 0 %').waitFor();
    expect(await page.getByRole('button', { name: /Put back|Let in/ }).count()).toBe(0);
    await button(page, 'c').click();
    await button(page, 'Edit version').waitFor();
    expect(await page.getByText('set by Muster').count()).toBe(2);
    expect(await page.getByRole('button', { name: /Edit muster/ }).count()).toBe(0);
  });

  it('still shows a split when the last instance has left', async () => {
    const { registry, page } = await visitOrders(splitBy('version', { 1: 100 }));
    for (const id of 'abc') registry.core.registry.cancel('ORDERS', id);
    await refresh(page);
    await see(page, 'so nothing takes calls');
    expect(await button(page, 'Clear the split').isVisible()).toBe(true);
  });
});
