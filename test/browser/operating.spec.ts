import { describe, expect, it } from '@jest/globals';
import type { Route } from 'playwright-core';
import { eventually } from '../support/eventually.js';
import { anInstance } from '../support/instances.js';
import { type RegistryApp, startRegistry } from '../support/registry-app.js';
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

const outOfService = (registry: RegistryApp) => registry.core.table.counts.of('OUT_OF_SERVICE');
const metadataOf = (registry: RegistryApp) => registry.core.registry.find('ORDERS', 'a')?.metadata;

describe('changing one instance', () => {
  it('takes a double click or a held key for one action, although the next row moves under the pointer', async () => {
    const registry = await startRegistry();
    addOrders(registry, { a: {}, b: {}, c: {} });
    for (const id of 'abc') registry.core.registry.override('ORDERS', id, 'OUT_OF_SERVICE');
    const { page } = await visit(`${rootOf(registry)}#view=fleet&status=OUT_OF_SERVICE`);
    const { x, y, width, height } = (await button(page, 'Put back a').boundingBox())!;
    await page.mouse.click(x + width / 2, y + height / 2);
    await rowOf(page, 'a').waitFor({ state: 'detached' });
    await eventually(async () =>
      expect((await button(page, 'Put back b').boundingBox())!.y).toBeCloseTo(y, -1),
    );
    await page.mouse.down({ clickCount: 2 });
    await page.mouse.up({ clickCount: 2 });
    await button(page, 'Put back c').press('Enter');
    await rowOf(page, 'c').waitFor({ state: 'detached' });
    expect([...'abc'].map((id) => statusOf(registry, id))).toEqual(['UP', 'OUT_OF_SERVICE', 'UP']);

    await page.getByRole('link', { name: /^Up/ }).click();
    await button(page, 'Take out a').focus();
    for (let repeats = 0; repeats < 2; repeats++) await page.keyboard.down('Enter');
    expect(await question(page).isVisible()).toBe(true);
  });

  it('offers the button that fits the state, and says what a restart does', async () => {
    const registry = await startRegistry();
    await registry.register('ORDERS', 'self', { status: 'OUT_OF_SERVICE' });
    await registry.register('ORDERS', 'sick', { status: 'DOWN' });
    registry.core.registry.override('ORDERS', 'sick', 'OUT_OF_SERVICE');
    const { page } = await visit(rootOf(registry));
    await button(page, 'Remove override sick').click();
    await see(page, 'sick is not kept out by an override now, but it is down.');

    await rowOf(page, 'self').getByText('Reports itself as out of service').waitFor();
    await button(page, 'Let in self').press('Enter');
    await see(page, 'A restart ends that override');
    await button(page, 'Let it in').click();
    await see(page, 'self was let in with the override UP.');
    await rowOf(page, 'self')
      .getByText(/Overridden to UP by 127.0.0.1 in the dashboard, .* ago/)
      .waitFor();
    expect(statusOf(registry, 'self')).toBe('UP');

    await button(page, 'Take out self').press('Enter');
    await see(page, 'A restart undoes this');
    await see(page, 'This leaves ORDERS with no instance that is up.');
    await button(page, 'Take out of service').press('Enter');
    await see(page, 'self was taken out of service.');
    expect(statusOf(registry, 'self')).toBe('OUT_OF_SERVICE');
  });

  it('asks again if the instance has become the last one that is up', async () => {
    const registry = await startRegistry();
    addOrders(registry, { a: {}, b: {} });
    const { page } = await visit(rootOf(registry));
    const planned = page.waitForResponse(/plan/);
    await button(page, 'Take out a').press('Enter');
    await planned;
    registry.core.registry.cancel('ORDERS', 'b');
    await button(page, 'Take out of service').press('Enter');
    await see(page, 'Nothing was changed.');
    await see(page, 'This leaves ORDERS with no instance that is up.');
    expect(statusOf(registry, 'a')).toBe('UP');
    await button(page, 'Take out of service').click();
    await see(page, 'a was taken out of service.');
  });

  it('shows that Put back is under way, and lets in no instance but those that its dialog marks', async () => {
    const registry = await startRegistry();
    addOrders(registry, { a: {}, b: {} });
    for (const id of 'ab') registry.core.registry.override('ORDERS', id, 'OUT_OF_SERVICE');
    const reportOut = (id: string) =>
      registry.core.registry.register(anInstance({ id, status: 'OUT_OF_SERVICE' }));
    const { page } = await visit(`${rootOf(registry)}#app=ORDERS`);
    const delay = async (route: Route) => {
      await see(page, 'Removing the override of a…');
      reportOut('a');
      await route.continue();
    };
    await page.route(/service\/ORDERS/, delay, { times: 1 });
    await button(page, 'Put back a').press('Enter');
    await see(page, 'a was left alone, because it has changed: it now reports itself as out of service');

    await button(page, 'Put back 2…').press('Enter');
    await see(page, 'ORDERS a (is let in with the override UP)');
    reportOut('b');
    await button(page, 'Put back 2 instances').click();
    await question(page).getByText('b was left alone').waitFor();
    expect([statusOf(registry, 'a'), statusOf(registry, 'b')]).toEqual(['UP', 'OUT_OF_SERVICE']);
    expect(await page.evaluate('document.activeElement.textContent')).toBe('Close');
  });

  it('edits metadata, and never saves the asterisks of a masked value', async () => {
    const registry = await startRegistry();
    addOrders(registry, { a: { weight: '1', 'db.password': 'hunter2' } });
    const { page } = await visit(`${rootOf(registry)}#view=fleet&instance=a&of=ORDERS`);
    await button(page, 'Edit weight').focus();
    await pressEnterTwice(page, () => see(page, 'The next registration of this instance undoes the edit.'));
    await page.getByLabel('Value').fill('5/7');
    await page.keyboard.press('Enter');
    await page.locator('.entries').getByText('5/7').waitFor();

    await button(page, 'Edit db.password').click();
    expect(await page.getByLabel('Value').inputValue()).toBe('');
    for (const key of ['Enter', 'Escape']) await page.keyboard.press(key);

    await button(page, 'Add metadata').click();
    await page.getByLabel('Key').fill('muster.split');
    await page.getByLabel('Value').fill('x');
    await page.keyboard.press('Enter');
    await question(page).getByText('muster.split, so it cannot be edited').waitFor();
    await page.getByLabel('Key').fill('note');
    await page.keyboard.press('Enter');
    await button(page, 'Edit note').waitFor();
    expect(metadataOf(registry)).toEqual({ weight: '5/7', 'db.password': 'hunter2', note: 'x' });
  });

  it('tells a login that may only read which role it lacks', async () => {
    const user = 'muster.security.users[0]';
    const keys = {
      [`${user}.name`]: 'rita',
      [`${user}.password`]: 'test-password',
      [`${user}.roles`]: 'read',
    };
    const registry = await startRegistry({ keys });
    addOrders(registry, { a: { version: '1' } });
    const httpCredentials = { username: 'rita', password: 'test-password' };
    const { page } = await visit(`${rootOf(registry)}#view=fleet&app=ORDERS&instance=a`, { httpCredentials });
    for (const part of ['.release', '.instances', '.drawer'])
      await page.locator(part).getByText('needs the role operate. The login rita does not have it').waitFor();
    expect(await page.locator('button', { hasText: /Take out|split|Edit|Add/ }).count()).toBe(0);
  });
});

describe('following a link', () => {
  it('stays live when the URL is mistyped', async () => {
    const registry = await startRegistry();
    addOrders(registry, { a: {} });
    const { page, complaints } = await visit(`${rootOf(registry)}#status=up&page=-1&appPage=x`);
    await rowOf(page, 'a').waitFor();
    expect(await page.getByRole('link', { name: /^Up/ }).getAttribute('aria-current')).toBe('true');
    await page.goto(`${rootOf(registry)}#view=events&group=zz&status=zz`);
    await page.locator('.events').getByRole('link', { name: 'a', exact: true }).waitFor();
    expect(complaints).toEqual([]);
  });

  it('shows the whole login and the selected application on a phone', async () => {
    const user = 'muster.security.users[0]';
    const httpCredentials = { username: 'rita.from-the-night-shift', password: 'test-password' };
    const keys = {
      [`${user}.name`]: httpCredentials.username,
      [`${user}.password`]: httpCredentials.password,
      [`${user}.roles`]: 'read',
    };
    const registry = await startRegistry({ keys });
    for (let n = 0; n < 9; n++) registry.core.registry.register(anInstance({ app: `SERVICE-${n}` }));
    const viewport = { width: 375, height: 667 };
    const { page } = await visit(`${rootOf(registry)}#app=SERVICE-7`, { httpCredentials, viewport });
    const { x, width } = (await page.getByRole('link', { name: /^SERVICE-7/ }).boundingBox())!;
    expect([x >= 0, x + width <= viewport.width]).toEqual([true, true]);
    expect(await page.locator('.site').evaluate((site) => site.scrollWidth - site.clientWidth)).toBe(0);
  });
});

describe('changing a filtered list', () => {
  it('acts on all pages of what it showed, and on nothing that has joined since', async () => {
    const registry = await startRegistry();
    for (let n = 0; n < 230; n++) addOrders(registry, { [`new-${n}`]: { version: '2' } });
    addOrders(registry, { old: { version: '20' } });
    registry.core.registry.register(anInstance({ app: 'BILLING', id: 'only', metadata: { version: '2' } }));
    const { page, complaints } = await visit(`${rootOf(registry)}#view=fleet&q=version%3D2`);
    await button(page, 'Take out 231…').click();
    await see(page, 'This leaves BILLING with no instance that is up.');
    expect(await question(page).getByRole('listitem').count()).toBe(231);

    addOrders(registry, { late: { version: '2' } });
    await refresh(page);
    await see(page, 'Take out 232…');
    registry.core.registry.cancel('ORDERS', 'new-7');
    await button(page, 'Take out 231 instances').click();
    await question(page).getByText('230 of 231 instances were taken out of service.').waitFor();
    await question(page).getByText('new-7 is no longer registered.').waitFor();
    expect([outOfService(registry), statusOf(registry, 'late'), statusOf(registry, 'old')]).toEqual([
      230,
      'UP',
      'UP',
    ]);

    await page.keyboard.press('Escape');
    await button(page, 'Put back 230…').click();
    await see(page, 'Left alone: 1 instance not taken out.');
    await button(page, 'Put back 230 instances').click();
    await see(page, '230 instances were put back.');
    await eventually(() => expect(outOfService(registry)).toBe(0));
    expect(complaints).toEqual([]);
  });
});
