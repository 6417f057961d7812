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
const setAtOf = async (app: string) => (await fleet({ app })).application.split?.setAt ?? '';
const split = async (app: string, shares: Record<string, number>, seen?: number) => {
  const groups = Object.entries(shares).map(([value, percent]) => ({ value, percent }));
  const route = `split/${app}?seen=${seen ?? (await setAtOf(app))}`;
  return admin.send('PUT', route, { key: 'version', groups }, PAGE);
};
/** Takes the step that is given under each id. */
const send = (app: string, steps: Record<string, string>, warned?: string) => {
  const targets = Object.entries(steps).map(([id, step]) => ({ id, step }));
  return admin.send('PUT', `service/${app}`, { targets, warned }, PAGE);
};
const change = async (app: string, steps: Record<string, string>) =>
  JSON.parse((await send(app, steps)).text);
const statusOf = (app: string, id: string) => registry.core.registry.find(app, id)?.status;
const refusal = (status: number, reason: string) => ({ status, text: expect.stringContaining(reason) });

describe("a Kubernetes label's key", () => {
  it('is offered first for a split, and can be split by and searched for', async () => {
    const key = 'app.kubernetes.io/version';
    for (const [id, version] of Object.entries({ a: '1.0', b: '1.1', c: '2.0' }))
      add('PODS', id, { track: `${id === 'c'}`, 'k8s.pod': id, [key]: version });
    const { keys, versionKey } = (await fleet({ app: 'PODS' })).application;
    expect([versionKey, keys.map((each) => each.key)]).toEqual([key, [key, 'track']]);
    await admin.send('PUT', 'split/PODS?seen=', { key, groups: [{ value: '2.0', percent: 100 }] }, PAGE);
    expect(['a', 'c'].map((id) => statusOf('PODS', id))).toEqual(['OUT_OF_SERVICE', 'UP']);
    expect((await fleet({ q: `${key}=1.1` })).instances.items.map(({ id }) => id)).toEqual(['b']);
  });
});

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
    add('STEPS', 'self-at-zero', { version: '2' }, { status: 'OUT_OF_SERVICE' });
    add('STEPS', 'self-in-no-group', {}, { status: 'OUT_OF_SERVICE' });
    add('STEPS', 'sick-and-drained', { version: '1' }, { status: 'DOWN' });
    add('STEPS', 'up', { version: '1' });
    await split('STEPS', { 1: 100, 2: 0 });
    for (const id of ['drained', 'held-and-drained', 'no-group-and-drained', 'sick-and-drained'])
      await change('STEPS', { [id]: 'take-out' });
    const { items } = (await fleet({ app: 'STEPS' })).instances;
    const steps = items.map(({ id, step }) => [id, step === 'take-out' ? 'put-back' : step]);
    const outcomes = await change('STEPS', { ...Object.fromEntries(steps), gone: 'put-back' });
    expect(outcomes.map(({ id, status, isHeld }, n) => [id, items[n]?.step, status, isHeld])).toEqual([
      ['drained', 'put-back', 'UP', false],
      ['held', 'take-out', 'OUT_OF_SERVICE', true],
      ['held-and-drained', 'remove-override', 'OUT_OF_SERVICE', true],
      ['no-group-and-drained', 'remove-override', 'OUT_OF_SERVICE', true],
      ['self', 'let-in', 'UP', false],
      ['self-at-zero', 'override-up', 'OUT_OF_SERVICE', true],
      ['self-in-no-group', 'override-up', 'OUT_OF_SERVICE', true],
      ['sick-and-drained', 'remove-override', 'DOWN', false],
      ['up', 'take-out', 'UP', false],
      ['gone', undefined, undefined, false],
    ]);
    expect(await admin.send('DELETE', 'out-of-service/STEPS?id=held', undefined, PAGE)).toMatchObject({
      status: 409,
      text: expect.stringContaining('held out by the split'),
    });
    expect(registry.core.table.get('STEPS', 'held')?.record.override).toBeUndefined();

    expect(await admin.json('instance?app=STEPS&id=self-at-zero')).toMatchObject({ step: 'remove-up' });
    expect((await admin.json('plan?action=take-out&app=STEPS&id=self-at-zero')).targets).toMatchObject([
      { step: 'take-out' },
    ]);
    await change('STEPS', { 'self-at-zero': 'remove-up' });
    expect(await admin.json('instance?app=STEPS&id=self-at-zero')).toMatchObject({ step: 'override-up' });
  });

  it('warn of a service with none UP, unless an instance stands by', async () => {
    add('LAST', 'blue', { version: '1' });
    add('LAST', 'green', { version: '2' });
    const plan = () => admin.json('plan?action=take-out&app=last&id=blue');
    expect(await plan()).toMatchObject({ emptied: [], ungrouped: [] });
    await split('LAST', { 1: 100, 2: 0 });
    expect(await plan()).toMatchObject({ emptied: ['LAST'], ungrouped: [] });
    await split('LAST', { 1: 100 });
    expect(await plan()).toMatchObject({ emptied: [], ungrouped: ['LAST'] });
    expect(await send('LAST', { blue: 'take-out' })).toMatchObject(
      refusal(412, 'in no group would take all'),
    );
    expect((await send('LAST', { blue: 'take-out' }, 'ungrouped')).status).toBe(200);
    expect(await send('LAST', { green: 'take-out' }, 'ungrouped')).toMatchObject(
      refusal(412, 'leave LAST with no instance that is up'),
    );
    expect(statusOf('LAST', 'green')).toBe('UP');
    expect((await send('LAST', { green: 'take-out' }, 'emptied')).status).toBe(200);
  });

  it('leave alone an instance that calls for another step than the confirmed one', async () => {
    for (const id of ['changed', 'same']) {
      add('MOVED', id);
      registry.core.registry.override('MOVED', id, 'OUT_OF_SERVICE');
    }
    add('MOVED', 'changed', {}, { status: 'OUT_OF_SERVICE' });
    expect(await change('MOVED', { changed: 'put-back', same: 'put-back' })).toEqual([
      { id: 'changed', status: 'OUT_OF_SERVICE', isHeld: false, changedTo: 'let-in' },
      { id: 'same', status: 'UP', isHeld: false },
    ]);
  });

  it('neither replace nor clear a split that the operator has not seen, and write no split twice', async () => {
    for (const version of '12') add('SEEN', version, { version });
    await split('SEEN', { 1: 50, 2: 50 });
    const seen = await setAtOf('SEEN');
    expect(await split('SEEN', { 2: 50, 1: 50 })).toMatchObject(refusal(409, 'already has these shares'));
    expect(await setAtOf('SEEN')).toBe(seen);

    await split('SEEN', { 1: 100, 2: 0 });
    const clear = (query: string) => admin.send('DELETE', `split/SEEN?${query}`, undefined, PAGE);
    const rolledBack = refusal(412, 'in the dashboard has set the split to version=1:100 version=2:0');
    expect(await split('SEEN', { 1: 10, 2: 90 }, seen)).toMatchObject(rolledBack);
    for (const query of [`seen=${seen}&held=1`, 'held=1'])
      expect(await clear(query)).toMatchObject(rolledBack);
    const latest = await setAtOf('SEEN');
    expect(await clear(`seen=${latest}&held=0`)).toMatchObject(refusal(412, 'begun to hold instances out'));
    expect(statusOf('SEEN', '2')).toBe('OUT_OF_SERVICE');
    add('SEEN', 'another-held', { version: '2' });
    expect((await clear(`seen=${latest}&held=1`)).status).toBe(204);
    expect(await split('SEEN', { 1: 100 }, latest)).toMatchObject(refusal(412, 'has cleared the split'));
  });

  it('save metadata only if it differs, was seen, and does no harm without a warning', async () => {
    add('EDITED', 'a', { version: '1', weight: '1', password: 'old' });
    await split('EDITED', { 1: 100, 2: 0 });
    const edit = (body: object) => admin.send('PUT', 'metadata/EDITED?id=a', body, PAGE);
    const { revision } = registry.core.table.changes;
    expect(await edit({ key: 'weight', value: '1', seen: '1' })).toMatchObject(refusal(409, 'already has'));
    expect(await edit({ key: 'weight', value: '3', seen: '2' })).toMatchObject(refusal(412, 'set to "1"'));
    expect(await edit({ key: 'password', value: 'new' })).toMatchObject(refusal(412, 'set to "******"'));
    const toZero = { key: 'version', value: '2', seen: '1' };
    expect(await edit(toZero)).toMatchObject(refusal(412, 'leave EDITED with no instance that is up'));
    expect(registry.core.table.changes.revision).toBe(revision);
    expect((await edit({ key: 'password', value: 'new', seen: '******' })).status).toBe(204);
    expect((await edit({ ...toZero, warned: 'emptied' })).status).toBe(204);
    expect(statusOf('EDITED', 'a')).toBe('OUT_OF_SERVICE');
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
      ['PUT', 'service', { targets: [{ id: 'a', step: 'take-out' }], warned: 'emptied' }],
    ] as const) {
      const query = `id=a&seen=${await setAtOf('MINE')}`;
      const status = (app: string, headers = {}) =>
        limited.status(method, `${route}/${app}?${query}`, body, headers);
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
      ['metadata', { key: 'weight', value: '1', seen: 1 }, 'seen must be text'],
      ['service', { targets: [{ id: 'a', step: 'evict' }] }, 'one of the steps'],
      ['service', { targets: Array(201).fill({ id: 'a', step: 'take-out' }) }, 'at most 200'],
      ['service', { targets: [], warned: true }, 'warned must be'],
      ['service', [], 'JSON object'],
    ] as const) {
      expect(await admin.send('PUT', `${route}/BAD?id=a`, body, PAGE)).toMatchObject({
        status: 400,
        text: expect.stringContaining(reason),
      });
    }
  });
});
