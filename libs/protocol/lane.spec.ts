import { describe, expect, it } from '@jest/globals';
import { anInstance } from '../../test/support/instances.js';
import { isInLane, laneName, movedToLane, withoutLane } from './lane.js';
import { serviceNamesOf } from './watch.js';

describe('the name of a lane', () => {
  it('ignores case', () => {
    expect(['Alice', 'pr-42', 'a'.repeat(32)].map(laneName)).toEqual(['alice', 'pr-42', 'a'.repeat(32)]);
  });

  it.each(['', 'a b', 'a,b', 'a.b', '-a', 'a-', 'a--b', 'é', '\u212a', 'a\n', 'a'.repeat(33), 7, null])(
    'cannot be %j',
    (name) => expect(laneName(name)).toBeUndefined(),
  );

  it('is told from a service whose name only looks like it', () => {
    expect(withoutLane('A--B--LANE-PR-1')).toBe('A--B');
    expect(['fast-lane-api', '--lane-a', 'a--lane-', 'a--lane-b.c'].filter(isInLane)).toEqual([]);
  });
});

describe('an instance in a lane', () => {
  const instance = movedToLane(anInstance({ vipAddress: 'orders, shop', secureVipAddress: 'safe' }), 'alice');

  it('has none of the names of its service', () => {
    expect(instance).toMatchObject({
      app: 'ORDERS--LANE-ALICE',
      vipAddress: 'orders--lane-alice,shop--lane-alice',
      secureVipAddress: 'safe--lane-alice',
      metadata: { 'muster.lane': 'alice' },
    });
  });

  it('is sent on the streams that follow its service', () => {
    expect(serviceNamesOf(instance)).toEqual(
      expect.arrayContaining(['orders', 'shop', 'orders--lane-alice']),
    );
  });
});
