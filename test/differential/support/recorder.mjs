// Records what a test server receives, and exchanges messages with the test. Each server runs in its own worker thread,
// so that it can block its event loop without blocking the test.
import { parentPort } from 'node:worker_threads';

/**
 * The longest wait for open requests to end before the report is sent. One that is still open then is reported as left
 * open.
 */
const PATIENCE_MS = 5000;
/** The shortest wait before the report is sent, so that a stray extra request has time to arrive and be recorded. */
const QUIET_MS = 20;

export const recorder = {
  /** How the handlers must answer. The test sends a new plan before each call. */
  plan: undefined,
  /** One entry for each time that a handler ran. */
  runs: [],
  chunks: [],
  open: new Set(),

  /** Records that a handler has begun to run, and returns the function to call when it has finished. */
  begin(run) {
    this.runs.push(run);
    this.open.add(run);
    return () => {
      this.open.delete(run);
    };
  },

  tap(socket) {
    socket.on('data', (chunk) => this.chunks.push(Buffer.from(chunk))).on('error', () => {});
  },

  /**
   * Tells the test the server's ports. After that, a message with a plan sets the plan, and one without asks for a
   * report.
   */
  ready(ports) {
    parentPort.on('message', async ({ plan }) => {
      const until = Date.now() + PATIENCE_MS;
      if (plan) {
        this.plan = plan;
        this.open = new Set();
      } else {
        do {
          await sleep(QUIET_MS);
        } while (this.open.size > 0 && Date.now() < until);
      }
      const bytes = Buffer.concat(this.chunks.splice(0)).toString('latin1');
      parentPort.postMessage({ runs: this.runs.splice(0), bytes, open: this.open.size });
    });
    parentPort.postMessage(ports);
  },
};

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Stops the event loop, as a long computation would. */
export const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
