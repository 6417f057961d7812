import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { eventually } from '../../support/eventually.js';
import { readList, sendOddWrites } from '../../support/odd-writes.js';
import { openNode, stopEverything, stopNodes } from './nodes.js';
import { PATIENCE_MS, startRedis } from './servers.js';

jest.setTimeout(120_000);
afterEach(stopEverything);

describe('whatever a node on Redis accepts', () => {
  it.each([3, 4])('is read by a running node, and by one that starts alone (seed %i)', async (seed) => {
    const { url } = await startRedis();
    const [node, other] = [await openNode(url), await openNode(url)];
    const accepted = await sendOddWrites(node, seed, 400, false);
    expect(Math.min(...Object.values(accepted))).toBeGreaterThan(0);
    const listed = await readList(node);
    expect(listed.length).toBeGreaterThan(20);
    await eventually(async () => expect(await readList(other)).toEqual(listed), PATIENCE_MS);

    await stopNodes();
    const next = await openNode(url);
    await eventually(async () => expect(await readList(next)).toEqual(listed), PATIENCE_MS);
    expect([...other.logs, ...next.logs].join()).not.toContain('Skipped');
  });
});
