import { expect, it } from '@jest/globals';
import { of } from 'rxjs';
import { FakeClock } from '../../../test/support/fake-clock.js';
import { AcknowledgedDrain } from './acknowledged-drain.js';

/** A clock on which a wait takes no real time. */
class SkippingClock extends FakeClock {
  async sleep(ms: number) {
    this.advance(ms);
  }
}

it.each([
  ['500 ms when no client polls', { somePoll: false, listedAs: undefined }, 500],
  ['the whole period when a client polls', { somePoll: true, listedAs: undefined }, 60_000],
  ['the whole period when the withdrawal failed', { somePoll: false, listedAs: 'UP' }, 60_000],
])(
  'lasts %s, including the time spent asking the registry',
  async (_name, { somePoll, listedAs }, drainMs) => {
    const clock = new SkippingClock();
    const connection = {
      offers: { wasOffered: true },
      transport: {
        async execute({ read }) {
          clock.advance(200);
          return read({ status: 200, text: JSON.stringify({ somePoll }) });
        },
      },
      api: { fetchInstance: async () => listedAs && { status: listedAs } },
    };
    const drain = new AcknowledgedDrain({ connection, registrar: { registered$: of({}) }, own: {} }, clock);
    const beganAt = clock.monotonicMs();
    await drain.waitForCallers(60_000);
    expect(clock.monotonicMs() - beganAt).toBe(drainMs);
  },
);
