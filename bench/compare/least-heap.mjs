import { Driver } from '../support/driver.mjs';
import { figure, progress } from '../support/stats.mjs';
import { startJava } from './contenders.mjs';

const HEAPS_MB = { small: [48, 64, 80, 96, 128, 192, 256], large: [256, 384, 512, 640, 768, 1024, 1536] };
const TRIAL_MS = 60_000;

/**
 * Starts Java Eureka with a heap of `heapMb`, registers `size` instances, and fetches the list after some writes.
 * Returns the server's resident memory in megabytes, or `undefined` if the server failed with so small a heap.
 */
async function residentWithHeap(heapMb, size) {
  let server, driver, deadline;
  try {
    server = await startJava({ jvm: [`-Xmx${heapMb}m`, '-XX:+ExitOnOutOfMemoryError'] });
    driver = new Driver(server.origin, 4);
    deadline = setTimeout(() => server.stop(), TRIAL_MS);
    await driver.register(0, size);
    for (const n of [1, 2]) await driver.fetchAfterWrite(n);
    return server.residentMb();
  } catch (error) {
    progress(`a heap of ${heapMb} MB does not hold ${figure(size)}: ${error.message.split('\n')[0]}`);
    return undefined;
  } finally {
    clearTimeout(deadline);
    await driver?.close();
    await server?.stop();
  }
}

/** Finds the smallest of the heap sizes in `HEAPS_MB` with which Java Eureka can serve each fleet, by binary search. */
export async function leastHeap(plan) {
  const results = {};
  for (const [fleet, heaps] of Object.entries(HEAPS_MB)) {
    for (let low = 0, high = heaps.length - 1; low <= high;) {
      const middle = (low + high) >> 1;
      progress(`java-least-heap: trying ${heaps[middle]} MB for ${figure(plan[fleet])} instances`);
      const residentMb = await residentWithHeap(heaps[middle], plan[fleet]);
      if (residentMb) {
        Object.assign(results, {
          [`heapMb.${fleet}`]: [heaps[middle]],
          [`residentMb.${fleet}`]: [residentMb],
        });
        high = middle - 1;
      } else low = middle + 1;
    }
  }
  return results;
}
