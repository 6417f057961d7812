import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import type { Instance } from '#protocol';
import { FakeClock } from '../../support/fake-clock.js';
import { anInstance } from '../../support/instances.js';
import { closeRegistries, type RegistryApp, startRegistry } from '../../support/registry-app.js';
import { RegistryHttp } from '../../support/registry-http.js';

const PAGE = { 'x-muster-dashboard': '1' };
const clock = new FakeClock();
let registry: RegistryApp;
let admin: RegistryHttp;
let limited: RegistryHttp;

beforeAll(async () => {
  const keys = Object.fromEntries(
    ['admin', 'limited'].flatMap((name, n) => [
      [`muster.security.tokens[${n}].name`, name],
      [`muster.security.tokens[${n}].token`, `token-of-${name}`],
      [`muster.security.tokens[${n}].roles`, 'read,operate'],
    ]),
  );
  registry = await startRegistry({ clock, keys: { ...keys, 'muster.security.tokens[1].apps': 'mine' } });
  const as = (name: string) =>
    new RegistryHttp(`${registry.url}muster/dashboard/`, { authorization: `Bearer token-of-${name}` });
  [admin, limited] = [as('admin'), as('limited')];
});
afterAll(closeRegistries);

function add(app: string, id: string, metadata: Record<string, string> = {}, more: Partial<Instance> = {}) {
  registry.core.registry.register(anInstance({ app, id, metadata, ...more }));
}
const fleet = (query: Record<string, string>) => admin.json(`fleet?${new URLSearchParams(query)}`);
const split = (app: string, shares: Record<string, number>) => {
  const groups = Object.entries(shares).map(([value, percent]) => ({ value, percent }));
  return admin.send('PUT', `split/${app}`, { key: 'version', groups }, PAGE);
};
const change = async (app: string, action: string, ids: string[]) =>
  JSON.parse((await admin.send('PUT', `service/${app}`, { action, ids }, PAGE)).text);

describe("the dashboard's search", () => {
  it('takes key=value exactly, and a plain word as a part of anything', async () => {
    add('EXACT', 'a', { version: '2.1.1', team: 'order desk' });
    add('EXACT', 'b', { version: '2.1.10', team: 'say "no"' });
    add('EXACT', 'c', { 'api.version': '2.1.1', stage: 'RC' });
    const ids = async (q: string) =>
      (await fleet({ app: 'exact', q })).instances.items.map(({ id }) => id).join('');
    expect(await ids('version=2.1.1')).toBe('a');
    expect(await ids('version=2.1')).toBe('');
    expect(await ids('version=')).toBe('ab');
    expect(await ids('2.1.1')).toBe('abc');
    expect([await ids('Stage=RC'), await ids('stage=rc')]).toEqual(['c', '']);
    expect([await ids('team="order desk"'), await ids('"team=say \\"no\\""')]).toEqual(['a', 'b']);
  });

  it('counts what the search and the application leave, for every status', async () => {
    add('COUNTED', 'up', { round: '1' });
    add('COUNTED', 'down', { round: '1' }, { status: 'DOWN' });
    add('COUNTED', 'other', { round: '2' });
    for (let second = 0; second < 50; second++) {
      clock.advance(1000);
      registry.core.evictor.sweepOnce();
    }
    registry.core.registry.renew('COUNTED', 'up');
    expect(await fleet({ q: 'round=1', status: 'DOWN' })).toMatchObject({
      counts: { UP: 1, DOWN: 1 },
      silent: 1,
      applications: { items: [{ matches: 1, matchCounts: { UP: 0, DOWN: 1 } }] },
    });
    expect(await fleet({ app: 'COUNTED' })).toMatchObject({ counts: { UP: 2, DOWN: 1 }, silent: 2 });
    expect(await fleet({ q: 'counted' })).toMatchObject({ counts: { UP: 2, DOWN: 1 }, silent: 2 });
  });
});

describe("the dashboard's changes", () => {
  it('offer for each state the step that matches what putting back does', async () => {
    add('STEPS', 'drained', { version: '1' });
    add('STEPS', 'held', { version: '2' });
    add('STEPS', 'held-and-drained', { version: '2' });
    add('STEPS', 'no-group-and-drained');
    add('STEPS', 'self', { version: '1' }, { status: 'OUT_OF_SERVICE' });
    add('STEPS', 'sick-and-drained', { version: '1' }, { status: 'DOWN' });
    add('STEPS', 'up', { version: '1' });
    await split('STEPS', { 1: 100, 2: 0 });
    await change('STEPS', 'take-out', [
      'drained',
      'held-and-drained',
      'no-group-and-drained',
      'sick-and-drained',
    ]);
    const { items } = (await fleet({ app: 'STEPS' })).instances;
    const outcomes = await change('STEPS', 'put-back', [...items.map(({ id }) => id), 'gone']);
    expect(outcomes.map(({ id, status, isHeld }, n) => [id, items[n]?.step, status, isHeld])).toEqual([
      ['drained', 'put-back', 'UP', false],
      ['held', 'take-out', 'OUT_OF_SERVICE', true],
      ['held-and-drained', 'remove-override', 'OUT_OF_SERVICE', true],
      ['no-group-and-drained', 'remove-override', 'OUT_OF_SERVICE', true],
      ['self', 'let-in', 'UP', false],
      ['sick-and-drained', 'remove-override', 'DOWN', false],
      ['up', 'take-out', 'UP', false],
      ['gone', undefined, undefined, false],
    ]);
    expect(await admin.send('DELETE', 'out-of-service/STEPS?id=held', undefined, PAGE)).toMatchObject({
      status: 409,
      text: expect.stringContaining('held out by the split'),
    });
    expect(registry.core.table.get('STEPS', 'held')?.record.override).toBeUndefined();
  });

  it('warn of a service with none UP, unless an instance stands by', async () => {
    add('LAST', 'blue', { version: '1' });
    add('LAST', 'green', { version: '2' });
    const emptied = async () => (await admin.json('plan?action=take-out&app=last&id=blue')).emptied;
    expect(await emptied()).toEqual([]);
    await split('LAST', { 1: 100, 2: 0 });
    expect(await emptied()).toEqual(['LAST']);
    await split('LAST', { 1: 100 });
    expect(await emptied()).toEqual([]);
  });

  it('refuse a list that is too long to show', async () => {
    for (let n = 0; n <= 5000; n++) add('MANY', `many-${n}`);
    expect(await fleet({ app: 'MANY' })).not.toHaveProperty('bulk');
    expect(await admin.status('GET', 'plan?action=take-out&app=MANY')).toBe(409);
  });

  it("come only from the page itself, and only for the login's applications", async () => {
    for (const app of ['MINE', 'THEIRS']) add(app, 'a', { version: '1', owned: 'yes' });
    expect(await limited.json('plan?action=take-out&q=owned%3Dyes')).toMatchObject({
      targets: [{ app: 'MINE', id: 'a' }],
      skipped: { forbidden: 1 },
    });
    for (const [method, route, body] of [
      ['PUT', 'split', { key: 'version', groups: [{ value: '1', percent: 100 }] }],
      ['DELETE', 'split', undefined],
      ['PUT', 'metadata', { key: 'weight', value: '1' }],
      ['PUT', 'service', { action: 'take-out', ids: ['a'] }],
    ] as const) {
      const status = (app: string, headers = {}) =>
        limited.status(method, `${route}/${app}?id=a`, body, headers);
      expect([route, await status('THEIRS', PAGE), await status('MINE')]).toEqual([route, 403, 403]);
      expect(await status('MINE', { ...PAGE, origin: 'http://elsewhere.example' })).toBe(403);
      expect(await status('MINE', PAGE)).toBeLessThan(300);
    }
  });

  it('give the reason for bad input', async () => {
    add('BAD', 'a');
    for (const [route, body, reason] of [
      ['metadata', { key: 'muster.split', value: 'version=1:100' }, 'cannot be edited'],
      ['metadata', { key: 'muster.split-hold', value: '' }, 'cannot be edited'],
      ['metadata', { key: '', value: 'x' }, 'key is empty'],
      ['metadata', { key: 'weight', value: 1 }, 'must both be text'],
      ['service', { action: 'evict', ids: [] }, 'action must be'],
      ['service', { action: 'take-out', ids: Array(201).fill('a') }, 'at most 200'],
      ['service', [], 'JSON object'],
    ] as const) {
      expect(await admin.send('PUT', `${route}/BAD?id=a`, body, PAGE)).toMatchObject({
        status: 400,
        text: expect.stringContaining(reason),
      });
    }
  });
});
