// This module is preloaded, with --expose-gc, into each process of the soak test. When the parent sends the message
// `memory`, it collects garbage and replies with the memory and the number of open files that are still in use.
import { readdirSync } from 'node:fs';

process.on('message', (message) => {
  if (message !== 'memory') return;
  // Garbage is collected twice, because the buffers that one collection frees leave the statistics only after the
  // next.
  globalThis.gc();
  globalThis.gc();
  const { heapUsed, external, rss } = process.memoryUsage();
  const files = readdirSync('/proc/self/fd').length;
  process.send({ memory: { liveMb: (heapUsed + external) / 2 ** 20, residentMb: rss / 2 ** 20, files } });
});
process.channel?.unref();
