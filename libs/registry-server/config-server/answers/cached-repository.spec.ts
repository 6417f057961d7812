import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, it } from '@jest/globals';
import { SystemClock } from '#common';
import { eventually } from '../../../../test/support/eventually.js';
import { FakeClock, SleepingClock } from '../../../../test/support/fake-clock.js';
import { useRepositories } from '../../../../test/support/memory-sources.js';
import { SourceUnavailableError } from '../sources/config-errors.js';
import { BoundedCache } from '../sources/bounded-cache.js';
import { Pacer } from './pacer.js';

const serve = useRepositories();
const FILES = { 'application.yml': 'shared: 1', 'orders.yml': 'a: 1', 'billing.yml': 'b: 1' };
const BROKEN = 'a: [';
const soon = (check: () => void) => eventually(check, 10_000, 1);

describe('the cache of answers', () => {
  it('shares one answer until a change, and then reads only the edited file', async () => {
    const { answer, values, sources } = serve(FILES);
    const [first, second] = await Promise.all([answer(), answer()]);
    expect(second).toBe(first);
    expect(await answer()).toBe(first);
    expect(sources.viewsAsked).toBe(1);

    sources.write({ 'orders.yml': 'a: 2' });
    expect(await values()).toEqual({ shared: 1, a: 2 });
    await soon(() =>
      expect(sources.reads.toSorted()).toEqual([
        'application.yml',
        'billing.yml',
        'orders.yml',
        'orders.yml',
      ]),
    );
  });

  it('has a digest that follows the values, and not versions, file names or comments', async () => {
    const { answer, sources } = serve(FILES);
    const { digest } = await answer();
    sources.write({ 'orders.yml': undefined, 'orders.yaml': 'a: 1 # one', 'billing.yml': 'b: 2' });
    expect((await answer()).digest).toBe(digest);
    sources.write({ 'orders.yaml': 'a: "1"' });
    expect((await answer()).digest).not.toBe(digest);
  });

  it('neither keeps nor shares an answer that was built across a change', async () => {
    const { values, sources } = serve(FILES);
    let open: (value?: unknown) => void;
    sources.gate = new Promise((resolve) => {
      open = resolve;
    });
    const early = values();
    sources.write({ 'orders.yml': 'a: 2' });
    sources.gate = undefined;
    expect(await values()).toMatchObject({ a: 2 });
    open();
    expect(await early).toMatchObject({ a: 1 });
    expect(await values()).toMatchObject({ a: 2 });

    sources.write({ 'orders.yml': BROKEN });
    expect(await values()).toMatchObject({ a: 2 });
  });

  it("builds another application's answer ahead of a flood, and none whose callers have all gone", async () => {
    const { repository, values, sources } = serve(FILES);
    let open: (value?: unknown) => void;
    sources.gate = new Promise((resolve) => {
      open = resolve;
    });
    let hasGone = false;
    const flood = Array.from({ length: 100 }, (_, at) =>
      repository.environment(
        { name: 'orders', profiles: `p${at}` },
        { mayBeStale: false, hasGone: () => hasGone },
      ),
    );
    const staying = values('orders', 'p99');
    sources.gate = undefined;
    expect(await values('billing')).toMatchObject({ b: 1 });
    hasGone = true;
    open();
    await Promise.allSettled(flood);
    expect(await staying).toMatchObject({ a: 1 });
    expect(sources.viewsAsked).toBe(4 + 2);
  });

  it('does not make a small job wait for large ones', async () => {
    const pacer = new Pacer(new SystemClock());
    function* endless() {
      for (;;) yield;
    }
    function* short() {
      yield;
      return 'done';
    }
    const large = Promise.allSettled([1, 2, 3].map(() => pacer.runSized(1_000_000, endless())));
    expect(await pacer.runSized(100, short())).toBe('done');
    pacer.close();
    await large;
  });

  it('drops what was used longest ago, to stay within its limits', () => {
    const cache = new BoundedCache<number>(3, 100);
    for (const key of ['a', 'b', 'c']) cache.set(key, 1, 10);
    cache.get('a');
    cache.set('d', 1, 10);
    expect(cache.get('b')).toBeUndefined();
    cache.set('e', 1, 90);
    expect(['a', 'c', 'd', 'e'].filter((key) => cache.get(key))).toEqual(['d', 'e']);
  });

  it('lets the event loop turn while it parses and merges', async () => {
    // Each look at this clock takes a millisecond, so the number of turns does not depend on the machine.
    const clock = new (class extends FakeClock {
      monotonicMs() {
        this.advance(1);
        return super.monotonicMs();
      }
    })();
    const yaml = Array.from({ length: 300 }, (_, index) => `k${index}: 1`).join('\n');
    const result = serve({ 'orders.yml': yaml }, { clock }).document('json');
    let turns = 0;
    while ((await Promise.race([result, nextTurn()])) === undefined) turns++;
    expect(turns).toBeGreaterThan(100);
  });
});

describe('a broken file', () => {
  it('keeps its last good version though nobody had asked for it, while other files go on changing', async () => {
    const { values, sources, repository, lines } = serve(FILES);
    await soon(() => expect(sources.reads).toHaveLength(3));
    sources.write({ 'orders.yml': BROKEN });
    const problem = expect.stringMatching(
      /^Cannot read orders\.yml, line 1: .* Its last good version is served\.$/,
    );
    await soon(() => expect(repository.problems()).toEqual([problem]));

    sources.write({ 'application.yml': 'shared: 2' });
    expect(await values()).toEqual({ shared: 2, a: 1 });
    expect(repository.problems()).toEqual([problem]);

    sources.write({ 'orders.yml': 'a: 3' });
    await soon(() => expect(repository.problems()).toEqual([]));
    expect(await values()).toEqual({ shared: 2, a: 3 });
    expect(lines).toEqual([problem, 'orders.yml can be read again.']);
  });

  it('keeps its last good edit if it is only known as an import', async () => {
    const { values, sources, repository } = serve({
      'orders.yml': 'spring.config.import: h.conf[.yml]',
      'h.conf': 'q: 1',
    });
    await values();
    sources.write({ 'h.conf': 'q: 2' });
    await soon(() => expect(sources.reads.filter((path) => path === 'h.conf')).toHaveLength(2));
    sources.write({ 'h.conf': BROKEN });
    expect(await values()).toMatchObject({ q: 2 });
    expect(repository.problems()).toHaveLength(1);
    sources.write({ 'orders.yml': 'a: 1' });
    await values();
    await soon(() => expect(sources.reads.filter((path) => path === 'orders.yml')).toHaveLength(2));
    expect(repository.problems()).toEqual([]);
  });

  it('with no good version fails only the requests that need it, and is a problem from each until the next change', async () => {
    const { answer, values, sources, repository } = serve({ ...FILES, 'orders.yml': BROKEN });
    await expect(answer()).rejects.toThrow(SourceUnavailableError);
    expect(await values('billing')).toEqual({ shared: 1, b: 1 });
    sources.write({ 'billing.yml': 'b: 2' });
    await soon(() => expect(sources.reads.filter((path) => path === 'billing.yml')).toHaveLength(2));
    expect(repository.problems()).toEqual([]);
    await expect(answer()).rejects.toThrow(SourceUnavailableError);
    expect(repository.problems()).toHaveLength(1);
    sources.write({ 'orders.yml': undefined });
    await soon(() => expect(repository.problems()).toEqual([]));
  });

  it.each([
    [9000, 'fulfilled'],
    [10_000, 'rejected'],
  ])('that comes back %d ms after it was removed has its request %s', async (ms, status) => {
    const clock = new FakeClock();
    const { values, sources } = serve(FILES, { clock });
    await soon(() => expect(sources.reads).toHaveLength(3));
    await values();
    sources.write({ 'orders.yml': undefined, 'billing.yml': 'b: 2' });
    await soon(() => expect(sources.reads).toHaveLength(4));
    expect(await values()).toEqual({ shared: 1 });
    clock.advance(ms);
    sources.write({ 'orders.yml': BROKEN });
    expect(await Promise.allSettled([values()])).toMatchObject([{ status }]);
  });

  it('is no problem if nothing shows that it is configuration', async () => {
    const { sources, repository } = serve({
      'mkdocs.yml': BROKEN,
      '.ci.yml': 'a: 1',
      'chart/templates/a.yaml': 'a: 1',
    });
    await soon(() => expect(sources.reads).toEqual(['mkdocs.yml']));
    sources.write({ '.ci.yml': BROKEN, 'chart/templates/a.yaml': BROKEN, 'application-prod.yml': BROKEN });
    await soon(() =>
      expect(repository.problems()).toEqual([expect.stringContaining('application-prod.yml')]),
    );
  });

  it('of another label is a problem from a request until the next change', async () => {
    const { values, sources, repository } = serve({ 'label/orders.yml': 'a: 1' });
    await values('orders', 'default', 'label');
    sources.write({ 'label/orders.yml': BROKEN });
    expect(await values('orders', 'default', 'label')).toEqual({ a: 1 });
    expect(repository.problems()).toHaveLength(1);
    sources.write({ 'label/orders.yml': undefined });
    expect(repository.problems()).toEqual([]);
  });

  it('is tried again if it could not be read, and its return is announced', async () => {
    const clock = new SleepingClock();
    const { values, sources, repository } = serve(FILES, { clock });
    await values();
    sources.unreadable.add('orders.yml');
    sources.write({ 'orders.yml': 'a: 2' });
    expect(await values()).toMatchObject({ a: 1 });
    expect(repository.problems()).toEqual([expect.stringContaining('The disk failed.')]);

    sources.unreadable.clear();
    const announced = new Promise<void>((resolve) => repository.changes.subscribe(resolve));
    clock.advance(5000);
    await announced;
    expect(await values()).toMatchObject({ a: 2 });
    expect(repository.problems()).toEqual([]);
  });
});
