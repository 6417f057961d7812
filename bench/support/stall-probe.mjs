// This module is preloaded into a server under test. It answers each message from the parent process with the longest
// event loop delay, in milliseconds, since the previous message.
import { monitorEventLoopDelay } from 'node:perf_hooks';

const delays = monitorEventLoopDelay({ resolution: 2 });

process.on('message', () => {
  process.send(delays.max / 1e6);
  delays.reset();
  delays.enable();
});
process.channel?.unref();
