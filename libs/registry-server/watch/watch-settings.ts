import { Key, Settings } from '#config';
import { HEAP_BYTES } from '../settings/memory.js';

@Settings('muster.watch')
export class WatchSettings {
  @Key.integer('Open streams on one node. One more gets 503, and a Muster client then polls.', { min: 0 })
  maxWatchers: number = 50_000;

  @Key.integer(
    'Memory for the changes of the last 3 minutes, in bytes, for all watchers together. One that falls further behind is cut off. The default is less on a heap of under 320 MiB.',
    { min: 1024 },
  )
  bufferBytes: number = Math.min(32 * 2 ** 20, Math.floor(HEAP_BYTES / 8));

  @Key.duration(
    'How often each stream gets a ping. A client gives up on a link after three times as long. Give all nodes the same value.',
    {
      min: 250,
      max: 3_600_000,
    },
  )
  keepAliveInterval: number = 5000;

  @Key.boolean(
    'Whether an instance whose stream breaks or that callers report, and which then stays silent, is listed as `DOWN`.',
  )
  crashDetection: boolean = true;

  @Key.duration(
    'How long such an instance has to reconnect or renew, on any node. After a report it has five sixths of this.',
    { min: 1000 },
  )
  crashGrace: number = 3000;
}
