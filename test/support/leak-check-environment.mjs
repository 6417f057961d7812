import { setTimeout as sleep } from 'node:timers/promises';
import { TestEnvironment } from 'jest-environment-node';

/** How long sockets and child processes may take to finish closing after a spec file's last hook. */
const CLOSING_TIMEOUT_MS = 3000;
const POLL_INTERVAL_MS = 10;

/**
 * Node opens standard input and output on first use, and never closes them, so pipes and terminals are not counted.
 * A child process that is left running is still found, as a `ProcessWrap`.
 */
const STANDARD_STREAMS = new Set(['PipeWrap', 'TTYWrap']);

/** Returns the kind of each thing that keeps the process alive, such as `Timeout` or `TCPServerWrap`. */
function activeResources() {
  return process.getActiveResourcesInfo().filter((kind) => !STANDARD_STREAMS.has(kind));
}

/** Returns the active resources that go beyond those in the earlier list `before`. */
function resourcesAddedSince(before) {
  const added = activeResources();
  for (const kind of before) {
    const index = added.indexOf(kind);
    if (index >= 0) added.splice(index, 1);
  }
  return added;
}

/**
 * A Jest environment that fails a spec file if the file leaves behind a timer, socket, server or child process that
 * would keep Node from exiting. Jest itself only warns at the end of the whole run, and names no file. Node does not
 * list worker threads, or anything on which `unref()` was called, so those are not found.
 */
export default class LeakCheckEnvironment extends TestEnvironment {
  #resourcesBefore = [];

  async setup() {
    await super.setup();
    this.#resourcesBefore = activeResources();
  }

  async handleTestEvent(event, state) {
    if (event.name !== 'run_finish') return;
    const leaked = await this.#waitForResourcesToClose();
    if (leaked.length === 0) return;
    // An error that is added here is reported together with the file's test results. A thrown error would hide them.
    state.unhandledErrors.push(
      new Error(
        `This spec file left something running: ${leaked.join(', ')}. Close it in afterEach or afterAll. ` +
          'To see where it was created, run the file alone with --detectOpenHandles.',
      ),
    );
  }

  /** Returns the resources that the spec file opened and that have not closed in time. */
  async #waitForResourcesToClose() {
    const deadline = performance.now() + CLOSING_TIMEOUT_MS;
    for (;;) {
      // The wait comes first, because a server that the last test has just started opens its port only afterwards.
      await sleep(POLL_INTERVAL_MS);
      const leaked = resourcesAddedSince(this.#resourcesBefore);
      if (leaked.length === 0 || performance.now() > deadline) return leaked;
    }
  }
}
