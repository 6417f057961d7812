import type { Instance } from '#protocol';
import type { Segment } from './segment.js';

/** Some instances of one application, frozen at one moment, with the encodings made of them so far. */
export class PageSnapshot {
  readonly segments: Map<string, Segment> = new Map();

  constructor(
    readonly app: string,
    readonly instances: readonly Instance[],
    /** On the monotonic clock. */
    readonly takenAt: number,
  ) {}
}
