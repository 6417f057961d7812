import { describe, expect, it } from '@jest/globals';
import { FakeClock } from '../../../../test/support/fake-clock.js';
import { POLLER_MEMORY_MS, PollTracker, REPORT_LIFE_MS } from './poll-tracker.js';

const MUSTER = { kind: 'muster', reachable: true, lagMs: 0 } as const;

describe('the poll tracker', () => {
  it('remembers a poll for three fetch intervals', () => {
    const clock = new FakeClock();
    const pollTracker = new PollTracker(clock);
    pollTracker.notePoll();
    clock.advance(POLLER_MEMORY_MS - 1);
    expect(pollTracker.mayHavePollers([], 0)).toBe(true);
    clock.advance(1);
    expect(pollTracker.mayHavePollers([], Infinity)).toBe(false);
  });

  it('cannot vouch for an instance that is older than the node, unless a peer remembers', () => {
    const clock = new FakeClock();
    const pollTracker = new PollTracker(clock);
    clock.advance(10_000);
    expect([pollTracker.mayHavePollers([], 9000), pollTracker.mayHavePollers([], 11_000)]).toEqual([
      false,
      true,
    ]);
    pollTracker.merge({ knownForMs: 20_000 });
    expect(pollTracker.mayHavePollers([MUSTER], 11_000)).toBe(false);
  });

  it.each([{ kind: 'eureka' }, { kind: 'unknown' }, { reachable: false }, { lagMs: 2000 }] as const)(
    'says that some poll beside a peer with %j',
    (trouble) => {
      const pollTracker = new PollTracker(new FakeClock());
      pollTracker.merge({ knownForMs: 0 });
      expect(pollTracker.mayHavePollers([MUSTER], 0)).toBe(false);
      expect(pollTracker.mayHavePollers([MUSTER, { ...MUSTER, ...trouble }], 0)).toBe(true);
    },
  );

  it('says that some poll while its peers send no usable report', () => {
    const clock = new FakeClock();
    const pollTracker = new PollTracker(clock);
    pollTracker.merge({ knownForMs: 0 });
    clock.advance(REPORT_LIFE_MS);
    for (const junk of [undefined, null, 'text', { knownForMs: -1 }]) pollTracker.merge(junk);
    expect(pollTracker.mayHavePollers([MUSTER], 0)).toBe(true);
  });

  it('reports unknown pollers under the key that earlier releases read', () => {
    const clock = new FakeClock();
    const pollTracker = new PollTracker(clock);
    pollTracker.noteUnknownPollers();
    clock.advance(1000);
    expect(pollTracker.report([MUSTER])).toEqual({ blindAgoMs: 1000, knownForMs: 1000 });
  });

  it.each(['a poll', 'a Java peer'])('passes news of %s along a chain, where it ages and ends', (news) => {
    const clock = new FakeClock();
    const [a, b, c] = [new PollTracker(clock), new PollTracker(clock), new PollTracker(clock)];
    const gossip = () => {
      for (const [from, to] of [
        [a, b],
        [b, c],
        [c, b],
        [b, a],
      ] as const)
        to.merge(from.report([MUSTER]));
    };
    if (news === 'a poll') a.notePoll();
    else b.merge(a.report([{ ...MUSTER, kind: 'eureka' }]));
    gossip();
    expect(c.mayHavePollers([MUSTER], 0)).toBe(true);
    for (let ms = 0; ms < POLLER_MEMORY_MS; ms += 1000) {
      clock.advance(1000);
      gossip();
    }
    expect(c.mayHavePollers([MUSTER], 0)).toBe(false);
  });
});
