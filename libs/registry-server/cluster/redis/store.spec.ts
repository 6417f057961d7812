import { FakeClock } from '../../../../test/support/fake-clock.js';
import { MemoryRedis } from '../../../../test/support/memory-store.js';
import { describeStore } from '../../../../test/support/store-contract.js';

describeStore('the store in memory', () => {
  const clock = new FakeClock();
  const redis = new MemoryRedis(clock);
  return {
    connect: (node, rules) => redis.connect(node, rules),
    pass: (ms) => clock.advance(ms),
    flush: () => redis.flush(),
    loseRecords: () => redis.loseRecords(),
    loseSplits: () => redis.loseSplits(),
  };
});
