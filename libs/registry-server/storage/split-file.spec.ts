import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, beforeEach, describe, expect, it } from '@jest/globals';
import { eventually } from '../../../test/support/eventually.js';
import { anInstance } from '../../../test/support/instances.js';
import { TestCore } from '../../../test/support/registry-core.js';
import { canary, setCanary, splitOn, splitRecordsOn } from '../../../test/support/split-records.js';
import { MAX_SPLITS } from '../registry/split-table.js';
import { Journal } from './journal.js';
import { StateFolder } from './state-folder.js';

const FIXTURE = fs.readFileSync(new URL('fixtures/splits-1.log', import.meta.url), 'utf8');
const journals: Journal[] = [];
let dir: string;
let file: string;

beforeEach(() => {
  dir = fs.mkdtempSync(join(tmpdir(), 'muster-'));
  file = join(dir, 'splits.log');
});

afterEach(async () => {
  await Promise.all(journals.splice(0).map((journal) => journal.close()));
  fs.rmSync(dir, { recursive: true });
});

async function start() {
  const core = new TestCore();
  const lines: string[] = [];
  const log = { log: (line: string) => lines.push(line), warn: (line: string) => lines.push(line) };
  const journal = new Journal(core.table, core.storagePort, core.clock, new StateFolder(dir, log), log);
  journals.push(journal);
  await journal.open();
  return { core, journal, lines };
}

const splitFiles = () => fs.readdirSync(dir).filter((name) => name.startsWith('splits'));
const content = () => fs.readFileSync(file, 'utf8');

describe('the file of the splits', () => {
  it('appears with the first split, has it once the journal has settled, and is private', async () => {
    const { core, journal } = await start();
    core.registry.register(anInstance({ id: 'canary', metadata: { version: '2' } }));
    await journal.settle();
    expect(splitFiles()).toEqual([]);
    setCanary(core, 0);
    await journal.settle();
    expect(content()).toContain(JSON.stringify(canary(0)));
    expect(fs.statSync(file).mode & 0o777).toBe(0o600);
    await journal.close();

    const next = await start();
    expect(splitRecordsOn(next.core)).toEqual(splitRecordsOn(core));
    expect(next.core.registry.find('ORDERS', 'canary')?.status).toBe('OUT_OF_SERVICE');
    expect(next.lines).toEqual([]);
    expect(fs.readFileSync(join(dir, 'registry-000001.log'), 'utf8')).not.toContain('muster.split');
  });

  it("gets another node's split unasked, and is not written for anything else", async () => {
    const { core, journal } = await start();
    core.splits.merge({ app: 'ORDERS', at: 1, node: 'b', author: 'bo', split: canary(10) }, 'cluster');
    await eventually(() => expect(content()).toContain('"author":"bo"'));
    const { ino } = fs.statSync(file);
    core.registry.register(anInstance());
    await journal.settle();
    expect(fs.statSync(file).ino).toBe(ino);
  });

  it('holds the most splits that a registry takes, cleared ones included', async () => {
    const { core, journal } = await start();
    for (let n = 0; n < MAX_SPLITS; n++) setCanary(core, n % 2 ? 10 : undefined, `APP-${n}`);
    await journal.close();
    expect(splitRecordsOn((await start()).core)).toEqual(splitRecordsOn(core));
  });

  it('is read and written in version 1', async () => {
    fs.writeFileSync(file, FIXTURE);
    const { core, journal, lines } = await start();
    expect([splitOn(core), splitOn(core, 'STOCK')]).toEqual(['version=1:87.5 version=2:12.5', undefined]);
    expect(core.splits.get('ORDERS')?.author).toBe('Zoë');
    setCanary(core, 50, 'THIRD');
    await journal.settle();
    expect(content().slice(0, FIXTURE.length)).toBe(FIXTURE);
    expect([lines, splitFiles()]).toEqual([[], ['splits.log']]);
  });

  it('stops the start if it has a newer format, and is left as it is', async () => {
    fs.writeFileSync(file, 'muster-splits 2\nanything\n');
    await expect(start()).rejects.toThrow(`${file} has format 2, and this Muster reads format 1`);
    expect([fs.readdirSync(dir), content()]).toEqual([['splits.log'], 'muster-splits 2\nanything\n']);
  });

  it('is merged, not overwritten, if it comes to light after the start', async () => {
    const { core, journal } = await start();
    fs.writeFileSync(file, FIXTURE);
    setCanary(core, 50, 'THIRD');
    await journal.settle();
    expect(content()).toMatch(/"THIRD".*\n.*"ORDERS"/);
  });

  it.each<[string, string, string[]]>([
    ['a torn end', FIXTURE.slice(0, -10), ['ORDERS']],
    ['a changed digit', FIXTURE.replace('87.5', '87.6'), ['STOCK']],
    ['a ruined header', FIXTURE.replace('muster', '\0\0\0'), ['ORDERS', 'STOCK']],
    ['nothing in it', '', []],
  ])('is used as far as it can be with %s, and set aside', async (_, spoilt, left) => {
    fs.writeFileSync(file, spoilt);
    const { core, journal, lines } = await start();
    expect([...core.splits.values()].map(({ app }) => app)).toEqual(left);
    expect(lines.join('\n')).toMatch(/intact records are used.*\n.*set aside/);
    expect(fs.readFileSync(`${file}.damaged-${core.clock.wallMs()}`, 'utf8')).toBe(spoilt);
    await journal.close();

    const next = await start();
    expect([splitRecordsOn(next.core), next.lines]).toEqual([splitRecordsOn(core), []]);
  });

  it('stays whole while it cannot be replaced, and catches up', async () => {
    fs.writeFileSync(file, FIXTURE);
    const { core, journal, lines } = await start();
    fs.mkdirSync(`${file}.new`);
    setCanary(core, 50);
    await journal.settle();
    expect([journal.problem, content()]).toEqual([expect.stringContaining('EISDIR'), FIXTURE]);

    fs.rmdirSync(`${file}.new`);
    await eventually(() => expect(lines[1]).toContain('again'));
    expect(content()).toContain(JSON.stringify(canary(50)));
  });
});
