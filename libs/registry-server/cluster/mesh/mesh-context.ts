import type { Log } from '#common';
import type { QueueRules } from './task-queue.js';

export interface MeshRules extends QueueRules {
  readonly maxThreadsForPeerReplication: number;
  readonly syncWhenTimestampDiffers: boolean;
  readonly registrySyncRetries: number;
  readonly startWaitMs: number;
}

/**
 * What the replication logic needs from its surroundings. It is handed in so that tests can run that logic in
 * simulated time.
 */
export interface MeshContext {
  /**
   * Produces and merges reports about clients that poll the registry. A report is attached to every exchange between
   * Muster nodes, in the request and in the reply.
   */
  readonly polls?: { report(): unknown; merge(report: unknown): void };
  readonly rules: MeshRules;
  readonly log: Log;
  /** Runs `work` after the current I/O events have been handled, as `setImmediate` does. */
  defer(work: () => void): void;
}
