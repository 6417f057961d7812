import { describe, expect, it } from '@jest/globals';
import { anInstance } from '../../../test/support/instances.js';
import { TestCore } from '../../../test/support/registry-core.js';
import { seededRandom } from '../../../test/support/seeded-random.js';
import { RegistryFullError } from './registry-full.error.js';
import { instanceBytes, notesBytes } from '../settings/memory.js';

const LIMIT = 200_000;
const sized = (id: string, chars: number, lastDirtyAt = 10) =>
  anInstance({ app: 'A', id, lastDirtyAt, metadata: { blob: 'x'.repeat(chars) } });

function fill(core: TestCore, chars: number) {
  expect(() => {
    for (let n = 0; n < 1000; n++) core.registry.register(sized(`${chars}-${n}`, chars));
  }).toThrow('muster.limits.max-registry-bytes');
}

describe('the limit on bytes', () => {
  it('keeps room for ordinary instances when large ones have filled the rest', () => {
    const core = new TestCore({ maxRegistryBytes: LIMIT });
    fill(core, 18_000);
    const large = core.table.size;
    fill(core, 10);
    expect(core.table.size - large).toBeGreaterThan(15);
    expect(core.table.bytes).toBeLessThanOrEqual(LIMIT);
  });

  it('refuses growth alone: renewals, statuses and overrides go on', () => {
    const { registry } = withFullRegistry();
    expect(() => registry.register(sized('i', 9000, 11))).toThrow(RegistryFullError);
    expect(() => registry.editMetadata('A', 'i', { more: 'x'.repeat(9000) })).toThrow(RegistryFullError);
    expect(registry.find('A', 'i')?.metadata).toEqual({ blob: 'x' });
    expect(registry.renew('A', 'i')).toBe('renewed');
    registry.register({ ...sized('i', 1, 12), status: 'DOWN' });
    expect(registry.find('A', 'i')?.status).toBe('DOWN');
    registry.override('A', 'i', 'OUT_OF_SERVICE', 13);
    expect(registry.find('A', 'i')?.status).toBe('OUT_OF_SERVICE');
  });

  it('answers the heartbeat of an older registration for which the room has gone', () => {
    const core = new TestCore({ maxRegistryBytes: LIMIT });
    core.registry.register(sized('i', 1));
    core.registry.register(sized('i', 30_000, 5));
    fill(core, 10);
    expect(core.registry.renew('A', 'i', { lastDirtyAt: 5 })).toBe('renewed');
  });

  it("takes a peer's override even if the rest of its record does not fit", () => {
    const core = withFullRegistry();
    const peer = new TestCore({}, 'b', core.clock);
    peer.registry.register(sized('i', 9000, 11));
    peer.registry.override('A', 'i', 'OUT_OF_SERVICE');
    expect(() => core.replica.merge(peer.replica.share('A', 'i')!)).toThrow(RegistryFullError);
    expect(core.registry.find('A', 'i')).toMatchObject({ status: 'OUT_OF_SERVICE', metadata: { blob: 'x' } });
  });

  it('counts what is held, after any writes', () => {
    const core = new TestCore({ maxRegistryBytes: LIMIT, enableSelfPreservation: false });
    const random = seededRandom(1);
    const below = (bound: number) => Math.floor(random() * bound);
    const writes = [
      (id: string) => core.registry.register(sized(id, below(30_000), below(4))),
      (id: string) => core.registry.register(sized(id, below(30_000), 2)),
      (id: string) => core.registry.renew('A', id, { lastDirtyAt: below(4) }),
      (id: string) => core.registry.editMetadata('A', id, { more: 'é'.repeat(below(9000)) }),
      (id: string) => core.registry.override('A', id, 'DOWN', below(4)),
      (id: string) => core.registry.cancel('A', id),
      (id: string) => core.replica.evict('A', id),
    ];
    let refused = 0;
    core.table.rejections.subscribe(() => refused++);
    for (let step = 0; step < 2000; step++) {
      try {
        writes[below(writes.length)](`i${below(25)}`);
      } catch (error) {
        if (!(error instanceof RegistryFullError)) throw error;
      }
      const held = [...core.table.entries()].flatMap(({ record, contender }) =>
        contender ? [record.instance, contender] : [record.instance],
      );
      const notes = [...core.table.entries()].reduce((sum, { record }) => sum + notesBytes(record), 0);
      expect(core.table.bytes).toBe(held.reduce((sum, instance) => sum + instanceBytes(instance), notes));
      expect(core.table.bytes - notes).toBeLessThanOrEqual(LIMIT);
    }
    expect(refused).toBeGreaterThan(0);
  });
});

function withFullRegistry() {
  const core = new TestCore({ maxRegistryBytes: LIMIT });
  core.registry.register(sized('i', 1));
  fill(core, 10);
  return core;
}
