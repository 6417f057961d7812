import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, afterEach, describe, expect, it } from '@jest/globals';
import { muster } from '../../support/command.js';
import { startRegistry } from '../../support/registry-app.js';
import { expectListed, openNode, stopEverything } from './nodes.js';
import { startRedis } from './servers.js';

const dir = mkdtempSync(join(tmpdir(), 'muster-import-'));
const importInto = (node, content) => {
  writeFileSync(join(dir, 'fleet.json'), content);
  return muster(['import', 'fleet.json', '--url', node.url], {}, dir);
};

afterEach(stopEverything);
afterAll(() => rmSync(dir, { recursive: true }));

describe('muster import', () => {
  it('carries instances, edits and overrides to nodes on Redis, where they outlast a new registration', async () => {
    const old = await startRegistry();
    const stamp = { lastDirtyTimestamp: '1000' };
    for (const id of ['plain', 'drained', 'moved-first']) await old.register('APP', id, stamp);
    await old.send('PUT', 'apps/APP/plain/metadata?weight=3');
    await muster(['drain', 'app', 'drained', 'moved-first', '--url', old.url]);
    const { stdout } = await muster(['instances', '--json', '--url', old.url]);

    const { url } = await startRedis();
    const [a, b] = [await openNode(url), await openNode(url)];
    await a.register('APP', 'moved-first', stamp);
    const shown: string[] = [];
    b.core.table.changes.subscribe(({ after }) => after?.id === 'drained' && shown.push(after.status));
    expect(await importInto(a, stdout)).toMatchObject({
      code: 0,
      stdout: 'Instances registered: 2. Overrides set: 2.\n',
    });
    const wanted = { plain: 'UP', drained: 'OUT_OF_SERVICE', 'moved-first': 'OUT_OF_SERVICE' };
    await expectListed([a, b], wanted);
    expect((await b.json('apps/APP/plain')).instance.metadata.weight).toBe('3');

    expect(await b.status('PUT', 'apps/APP/drained?status=UP&lastDirtyTimestamp=1000')).toBe(404);
    await b.register('APP', 'drained', stamp);
    await expectListed([a, b], wanted);
    expect(new Set(shown)).toEqual(new Set(['OUT_OF_SERVICE']));
    await muster(['restore', 'app', 'drained', '--url', b.url]);
    await expectListed([a, b], { ...wanted, drained: 'UP' });
  });

  it('reads what other shells and editors save, and writes nothing from a file that is partly wrong', async () => {
    const node = await startRegistry();
    const good = { app: 'APP', hostName: 'h', ipAddr: '192.0.2.1', instanceId: 'é' };
    for (const content of ['', '{}', JSON.stringify([good, { app: 'APP' }])])
      expect(await importInto(node, content)).toMatchObject({
        code: 1,
        stderr: expect.stringContaining('as the output of "muster instances --json"'),
      });
    expect(await node.listed()).toEqual({});
    for (const encoding of ['utf16le', 'utf8'] as const)
      expect(
        (await importInto(node, Buffer.from(`\ufeff${JSON.stringify([good])}\r\n`, encoding))).code,
      ).toBe(0);
    expect(await node.listed()).toEqual({ 'APP/é': 'UP' });
  });
});
