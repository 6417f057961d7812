import { describe, expect, it } from '@jest/globals';
import { anInstance } from '../../../test/support/instances.js';
import { TestCore } from '../../../test/support/registry-core.js';
import { instanceBytes } from '../settings/memory.js';
import type { Source } from './change-log.js';
import { encodeRecord, recordFromJson } from './record-codec.js';
import { MAX_AUTHOR_LENGTH, mergeRecords } from './record.js';

const by = (actor: string): Source => ({ origin: 'local', actor });
const instance = anInstance({ app: 'A', id: 'i' });

function setUp(maxRegistryBytes?: number) {
  const core = new TestCore(maxRegistryBytes ? { maxRegistryBytes } : {});
  core.registry.register(instance, by('the instance'));
  const text = () => encodeRecord(core.replica.share('A', 'i')!.record);
  return { core, registry: core.registry, text, decoded: () => recordFromJson(JSON.parse(text())) };
}

describe('the authors in a record', () => {
  it('are written for an override, its removal, a metadata edit and a cancel, and not for a registration', () => {
    const { registry, text, decoded } = setUp();
    expect(text()).not.toContain('"by"');
    registry.override('A', 'i', 'DOWN', undefined, by('alice'));
    expect(decoded().override).toMatchObject({ value: 'DOWN', by: 'alice' });
    registry.removeOverride('A', 'i', undefined, undefined, by('bob'));
    expect(decoded().override).toMatchObject({ value: undefined, by: 'bob' });
    registry.editMetadata('A', 'i', { a: '1', b: '2' }, by('carol'));
    expect(decoded().version).toMatchObject({ by: 'carol', edited: 'a, b' });
    registry.cancel('A', 'i', by('dave'));
    expect(decoded().version).toMatchObject({ by: 'dave', edited: undefined });
    registry.register(instance, by('the instance'));
    expect(text()).not.toContain('"by"');
  });

  it('are cut to their limit, and dropped if they are not text', () => {
    const { registry, text, decoded } = setUp();
    registry.override('A', 'i', 'DOWN', undefined, by('x'.repeat(1000)));
    expect(text()).not.toContain('x'.repeat(MAX_AUTHOR_LENGTH + 1));
    const withAuthor = (author: unknown) =>
      recordFromJson({ ...JSON.parse(text()), override: { ...decoded().override, by: author } }).override;
    expect(withAuthor('y'.repeat(1000))?.by).toHaveLength(MAX_AUTHOR_LENGTH);
    expect(withAuthor({ name: 'eve' })).toMatchObject({ value: 'DOWN', by: undefined });
  });

  it('survive a merge with the copy that an earlier release passed on, in either order', () => {
    const { registry, text, decoded } = setUp();
    registry.override('A', 'i', 'DOWN', undefined, by('alice'));
    registry.editMetadata('A', 'i', { a: '1' }, by('bob'));
    const signed = decoded();
    const unsigned = recordFromJson(JSON.parse(text().replaceAll(/,"(by|edited)":"\w+"/g, '')));
    expect(unsigned).not.toEqual(signed);
    expect(mergeRecords(signed, unsigned)).toBe(signed);
    expect(mergeRecords(unsigned, signed)).toEqual(signed);
  });

  it('count against the memory, but do not keep a full registry from taking an override', () => {
    const full = instanceBytes(instance);
    const { core, registry } = setUp(full);
    expect(registry.override('A', 'i', 'DOWN', undefined, by('alice'))).toBe(true);
    expect(core.table.bytes).toBeGreaterThan(full);
    registry.cancel('A', 'i', by('bob'));
    expect(core.table.bytes).toBe(0);
  });
});
