import type { Log } from '#common';
import type { QueueRules } from './task-queue.js';

export interface MeshRules extends QueueRules {
  readonly maxThreadsForPeerReplication: number;
  readonly syncWhenTimestampDiffers: boolean;
  readonly registrySyncRetries: number;
  readonly startWaitMs: number;
}

/** What the mesh takes from the process that it runs in. It has no timer of its own. */
export interface MeshContext {
  /** What nodes know of readers that poll. It rides on every exchange, both ways. */
  readonly polls?: { report(): unknown; merge(report: unknown): void };
  readonly rules: MeshRules;
  readonly log: Log;
  /** Runs `work` once the events at hand have been dealt with, as `setImmediate` does. */
  defer(work: () => void): void;
}
