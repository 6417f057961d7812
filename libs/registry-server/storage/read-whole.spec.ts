import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { anInstance } from '../../../test/support/instances.js';
import { instanceBytes, tombstoneBytes } from '../settings/memory.js';
import { RefusedFolderError } from './folder-lock.js';
import type { Saved } from './line-format.js';
import { readWhole } from './read-whole.js';

const MIB = 2 ** 20;

function left(id: string): Saved {
  const version = { rank: 1, at: 1, node: 'a' };
  const marks = { override: undefined, suspicion: undefined };
  const record = { app: 'ORDERS', id, version, baseStatus: 'UP', reportedAt: 1, ...marks } as const;
  return { record: { ...record, instance: undefined }, leftAt: 1 };
}

function registered(id: string, padding = 0): Saved {
  const instance = anInstance({ id, metadata: { padding: 'x'.repeat(padding) } });
  return { record: { ...left(id).record, instance } };
}

const bytesOf = (lines: Saved[]) =>
  lines.reduce((sum, { record }) => sum + (record.instance ? instanceBytes(record.instance) : 0), 0);

async function read(lines: Saved[], maxBytes: number, maxTombstoneBytes = Infinity) {
  const folder = {
    path: '/state',
    read: async (take: (saved: Saved) => void) => lines.forEach((line) => take(line)),
  };
  return [...(await readWhole(folder, { maxBytes, maxTombstoneBytes }))];
}

describe('reading a state folder', () => {
  it('gives the last state of every instance if those fit, and otherwise refuses, whatever came before', async () => {
    const id = fc.constantFrom('a', 'b', 'c', 'd', 'e');
    const line = fc.oneof(
      id.map(left),
      fc.tuple(id, fc.nat(3000)).map(([name, padding]) => registered(name, padding)),
    );
    const property = fc.asyncProperty(fc.array(line, { minLength: 8, maxLength: 30 }), async (lines) => {
      const last = [...new Map(lines.map((saved) => [saved.record.id, saved])).values()];
      fc.pre(bytesOf(last) > 0);
      expect(new Set(await read(lines, bytesOf(last)))).toEqual(new Set(last));
      await expect(read(lines, bytesOf(last) - 1)).rejects.toThrow(RefusedFolderError);
    });
    await fc.assert(property, { seed: 4, numRuns: 200 });
  });

  it('is never refused for instances that have left, and keeps the newest of them', async () => {
    const staying = registered('staying');
    const gone = Array.from({ length: 100 }, (_, n) => left(`gone-${100 + n}`));
    const states = await read([staying, ...gone], bytesOf([staying]), 10 * tombstoneBytes(gone[0]!.record));
    expect(states[0]).toBe(staying);
    expect(states.slice(-10)).toEqual(gone.slice(-10));
    expect(states.length).toBeLessThan(14);
  });

  it('names what the registry needs, what there is room for, and the heap to use', async () => {
    const lines = ['a', 'b', 'c', 'd'].map((id) => registered(id, 2 * MIB - 2000));
    await expect(read(lines, 3 * MIB)).rejects.toThrow(
      /in \/state needs about 8 MiB of memory, .* room for 3 MiB.* NODE_OPTIONS=--max-old-space-size=84 or more/,
    );
  });

  it('does not understate the need when there are too many instances even to list their sizes', async () => {
    const lines = Array.from({ length: 3000 }, (_, n) => registered(`i-${n}`));
    await expect(read(lines, 10_000)).rejects.toThrow(`needs about ${Math.ceil(bytesOf(lines) / MIB)} MiB`);
  });
});
