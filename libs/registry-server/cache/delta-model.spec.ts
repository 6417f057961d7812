import { gunzipSync } from 'node:zlib';
import { expect, it } from '@jest/globals';
import fc from 'fast-check';
import { decodeApplications, INSTANCE_STATUSES } from '#protocol';
import { anInstance } from '../../../test/support/instances.js';
import { TestCore } from '../../../test/support/registry-core.js';
import { CacheSettings } from './cache-settings.js';
import { DocumentCache } from './document-cache.js';

const POLL_MS = 4000;
const settings = {
  ...new CacheSettings(),
  retentionTimeInMSInDeltaQueue: POLL_MS + 1000,
  deltaRetentionTimerIntervalInMs: 1000,
};

const step = fc.record({
  kind: fc.constantFrom('register', 'register', 'renew', 'cancel', 'override', 'unoverride', 'edit', 'wait'),
  app: fc.constantFrom('A', 'B'),
  id: fc.constantFrom('1', '2', '3'),
  status: fc.constantFrom(...INSTANCE_STATUSES),
  format: fc.constantFrom('json', 'xml'),
  polls: fc.boolean(),
});

const keyOf = ({ app, id }) => `${app}/${id}`;
const stateOf = (instances) =>
  Object.fromEntries(instances.map((it) => [keyOf(it), [it.status, it.overriddenStatus, it.metadata]]));

function hashOf(instances) {
  const statuses = instances.map(({ status }) => status).sort();
  return [...new Set(statuses)].map((one) => `${one}_${statuses.filter((s) => s === one).length}_`).join('');
}

function read({ chunks }: any, format) {
  const { hash, applications } = decodeApplications(gunzipSync(Buffer.concat(chunks)).toString(), format);
  return { hash, instances: applications.flatMap(({ instances }) => instances) };
}

function perform(core, cache, { kind, app, id, status }, n) {
  const lease = { renewalIntervalMs: 3000, leaseDurationMs: 6000 };
  if (kind === 'register') core.registry.register(anInstance({ app, id, status, lastDirtyAt: n, ...lease }));
  if (kind === 'renew') core.registry.renew(app, id);
  if (kind === 'cancel') core.registry.cancel(app, id);
  if (kind === 'override') core.registry.override(app, id, status);
  if (kind === 'unoverride') core.registry.removeOverride(app, id);
  if (kind === 'edit') core.registry.editMetadata(app, id, { n: `${n}` });
  if (kind === 'wait') core.pass(POLL_MS, () => cache.tick());
}

it('keeps a client that applies deltas equal to the registry, to the full list and to the hash', () => {
  const causes = new Set();
  fc.assert(
    fc.property(fc.array(step, { minLength: 20, maxLength: 40 }), (steps) => {
      const core = new TestCore({ enableSelfPreservation: false });
      const cache = new DocumentCache(core.clock, settings);
      core.table.changes.subscribe(({ before, after, cause }) => {
        causes.add(cause);
        cache.apply(before, after);
      });
      const client = new Map();
      for (const [n, next] of steps.entries()) {
        perform(core, cache, next, n);
        if (!next.polls && next.kind !== 'wait') continue;
        const style = { format: next.format, compact: false };
        const delta = read(cache.delta(style, true), style.format);
        for (const instance of delta.instances) {
          if (instance.actionType === 'DELETED') client.delete(keyOf(instance));
          else client.set(keyOf(instance), instance);
        }
        const held = [...client.values()];
        const full = read(cache.all(style, true), style.format);
        expect([delta.hash, full.hash]).toEqual([hashOf(held), hashOf(held)]);
        expect(stateOf(held)).toEqual(stateOf([...core.table.entries()].map(({ listed }) => listed)));
        expect(stateOf(held)).toEqual(stateOf(full.instances));
      }
    }),
    { seed: 8761, numRuns: 40 },
  );
  expect([...causes].sort()).toEqual([
    'cancel',
    'expire',
    'metadata',
    'override',
    'override-removal',
    'register',
  ]);
});
