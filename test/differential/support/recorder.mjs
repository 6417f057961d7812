// The part of a test server that talks to the suite. Each server has a thread of its own, so it can really block.
import { parentPort } from 'node:worker_threads';

/** A request that is still open after this long has not been cancelled as it should have been. */
const PATIENCE_MS = 5000;
/** Leaves time for a request that should not come at all. */
const QUIET_MS = 20;

export const recorder = {
  /** What the handlers do, as the test has said. */
  plan: undefined,
  /** One entry for each time that a handler ran. */
  runs: [],
  chunks: [],
  open: new Set(),

  /** Records a run, and returns the function that ends it. */
  begin(run) {
    this.runs.push(run);
    this.open.add(run);
    return () => void this.open.delete(run);
  },

  tap(socket) {
    socket.on('data', (chunk) => this.chunks.push(Buffer.from(chunk))).on('error', () => {});
  },

  ready(ports) {
    parentPort.on('message', async ({ plan }) => {
      const until = Date.now() + PATIENCE_MS;
      if (plan) [this.plan, this.open] = [plan, new Set()];
      else
        do await sleep(QUIET_MS);
        while (this.open.size > 0 && Date.now() < until);
      const bytes = Buffer.concat(this.chunks.splice(0)).toString('latin1');
      parentPort.postMessage({ runs: this.runs.splice(0), bytes, open: this.open.size });
    });
    parentPort.postMessage(ports);
  },
};

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Stops the event loop, as a long computation would. */
export const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
