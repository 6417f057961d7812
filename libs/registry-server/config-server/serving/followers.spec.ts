import { EventEmitter } from 'node:events';
import { setImmediate as turn } from 'node:timers/promises';
import { describe, expect, it } from '@jest/globals';
import { CONFIG_PING_MS } from '#protocol';
import { SleepingClock } from '../../../../test/support/fake-clock.js';
import { Feed } from '../../registry/change-log.js';
import { BATCH_INTERVAL_MS, BATCH_SIZE, Followers } from './followers.js';

class Sink extends EventEmitter {
  heard: string[] = [];
  writableLength = 0;
  state = 'open';

  write(text: string) {
    this.heard.push(/"digest":"(.*)"/.exec(text)?.[1] ?? 'ping');
    return this.writableLength === 0;
  }

  end() {
    this.state = 'ended';
  }

  destroy() {
    this.state = 'cut';
  }
}

async function settle() {
  for (let turns = 0; turns < 10; turns++) await turn();
}

function setUp() {
  const clock = new SleepingClock();
  const changes = new Feed<[]>();
  const digests: Record<string, string | Promise<string> | undefined> = { a: 'a1', b: 'b1' };
  const asked: string[] = [];
  const environment = async ({ name }): Promise<any> => {
    asked.push(name);
    const digest = await digests[name];
    if (!digest) throw new Error('unavailable');
    return { digest, paths: [digest] };
  };
  const followers = new Followers({ changes, environment }, clock, 5000);
  const follow = (
    name: string,
    {
      mayRead = (_paths) => true,
      revision = followers.revision,
      digest = `${name}1`,
      profiles = 'default',
    } = {},
  ) => {
    const sink = new Sink();
    followers.add(sink, { name, profiles }, mayRead, { digest, revision });
    return sink;
  };
  const change = (next: typeof digests) => {
    Object.assign(digests, next);
    changes.emit();
    return settle();
  };
  const pass = (ms: number) => {
    clock.advance(ms);
    return settle();
  };
  return { followers, digests, asked, follow, change, pass };
}

describe('Followers', () => {
  it('answers a query once for all its followers, and tells 5,000 in batches within a second', async () => {
    const { followers, asked, follow, change, pass } = setUp();
    const sinks = Array.from({ length: 5000 }, () => follow('a'));
    const told = () => sinks.filter(({ heard }) => heard.join() === 'a1,a2').length;
    expect(followers.refusal).toContain('limit');
    await change({ a: 'a2' });
    expect([asked, told()]).toEqual([['a'], BATCH_SIZE]);
    for (let ms = 0; ms < 500; ms += BATCH_INTERVAL_MS) await pass(BATCH_INTERVAL_MS);
    expect(told()).toBeLessThan(3000);
    for (let ms = 500; ms < 900; ms += BATCH_INTERVAL_MS) await pass(BATCH_INTERVAL_MS);
    expect(told()).toBe(5000);
  });

  it('lets applications take turns, however many queries one of them has', async () => {
    const { asked, follow, change } = setUp();
    for (let at = 0; at < 300; at++) follow('a', { profiles: `p${at}` });
    follow('b');
    await change({ b: 'b2' });
    expect(asked.slice(0, 3)).toEqual(['a', 'b', 'a']);
  });

  it('says nothing of an answer that is the same, fails, or may not be read', async () => {
    const { digests, follow, change, pass } = setUp();
    const [a, b, limited] = [
      follow('a'),
      follow('b'),
      follow('a', { mayRead: (paths) => paths[0] !== 'a2' }),
    ];
    await change({ a: undefined });
    expect([a.heard, b.heard]).toEqual([['a1'], ['b1']]);
    digests.a = 'a2';
    await pass(CONFIG_PING_MS);
    expect([a.heard, limited.heard]).toEqual([
      ['a1', 'ping', 'a2'],
      ['a1', 'ping'],
    ]);
  });

  it('does not miss a change that came while the first digest was computed', async () => {
    const { followers, follow, change } = setUp();
    const { revision } = followers;
    await change({ a: 'a2' });
    const sink = follow('a', { revision });
    await settle();
    expect(sink.heard).toEqual(['a1', 'a2']);
  });

  it('lets a slow answer neither hold up other queries nor follow a newer one', async () => {
    const { follow, change } = setUp();
    const [a, b] = [follow('a'), follow('b')];
    let finish!: (digest: string) => void;
    const slow = new Promise<string>((resolve) => {
      finish = resolve;
    });
    await change({ a: slow, b: 'b2' });
    expect(b.heard).toEqual(['b1', 'b2']);
    await change({ a: 'a3' });
    const late = follow('a', { digest: 'a3' });
    finish('a2');
    await settle();
    expect([a.heard, late.heard]).toEqual([['a1', 'a2', 'a3'], ['a3']]);
  });

  it('cuts off a reader whose buffer is full, forgets one that left, and ends the rest at the close', async () => {
    const { followers, asked, follow, change } = setUp();
    const [slow, gone, well] = [follow('a'), follow('b'), follow('a')];
    slow.writableLength = 16_384;
    gone.emit('close');
    await change({ a: 'a2' });
    expect([followers.size, asked]).toEqual([1, ['a']]);
    followers.close();
    expect([slow.state, well.state, followers.refusal]).toEqual(['cut', 'ended', 'This node is stopping.']);
  });
});
