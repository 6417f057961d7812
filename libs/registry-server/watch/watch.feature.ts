import { Clock } from '#discovery-client/time/clock';
import type { Feature } from '../feature.js';
import { PollLedger } from '../cluster/shared/poll-ledger.js';
import { StreamOffer } from './stream-offer.js';
import { Streams } from './streams.js';
import { WatchSettings } from './watch-settings.js';
import { WatchResource } from './watch.resource.js';

export const WATCH_FEATURE: Feature = {
  keys: [WatchSettings],
  providers: [
    { provide: PollLedger, inject: [Clock], useFactory: (clock: Clock) => new PollLedger(clock) },
    StreamOffer,
    Streams,
  ],
  controllers: [WatchResource],
};
