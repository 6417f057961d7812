// Preloaded into a server. Each message from the parent gets the longest event loop delay since the one before.
import { monitorEventLoopDelay } from 'node:perf_hooks';

const delays = monitorEventLoopDelay({ resolution: 2 });

process.on('message', () => {
  process.send(delays.max / 1e6);
  delays.reset();
  delays.enable();
});
process.channel?.unref();
