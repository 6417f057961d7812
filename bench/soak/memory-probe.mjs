// Preloaded, with --expose-gc, into each process of the soak. Answers `memory` with what survives a collection.
import { readdirSync } from 'node:fs';

process.on('message', (message) => {
  if (message !== 'memory') return;
  // Buffers that one collection frees are subtracted only by the next.
  globalThis.gc();
  globalThis.gc();
  const { heapUsed, external, rss } = process.memoryUsage();
  const files = readdirSync('/proc/self/fd').length;
  process.send({ memory: { liveMb: (heapUsed + external) / 2 ** 20, residentMb: rss / 2 ** 20, files } });
});
process.channel?.unref();
