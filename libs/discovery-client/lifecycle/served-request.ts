import type { Clock } from '#common';
import type { LaneRequest } from '../balancing/lanes/lane-context.js';

/** How long a handler keeps its lane after its caller has given up. It ends the lane of one that never answers. */
const ABANDONED_MS = 10 * 60_000;

/** Decides how long the lane of one request lasts, whatever its protocol. */
export class ServedRequest implements LaneRequest {
  private hasEnded = false;
  private abandonedAt: number | undefined;
  private hasAnswer: (() => boolean) | undefined;

  constructor(
    readonly lane: string,
    private readonly clock: Clock,
  ) {}

  isOver(): boolean {
    if (this.hasEnded || this.abandonedAt === undefined) return this.hasEnded;
    return this.hasAnswer?.() === true || this.clock.monotonicMs() - this.abandonedAt >= ABANDONED_MS;
  }

  /** Ends the lane after this turn of the event loop, so that it covers a call which the handler has not waited for. */
  readonly end = (): void => {
    setImmediate(() => {
      this.hasEnded = true;
    });
  };

  /**
   * Records that the caller has given up before the answer began. The handler may be waiting for a breakpoint, so it
   * keeps its lane until `end` is called or `hasAnswer` returns true.
   */
  abandon(hasAnswer?: () => boolean): void {
    this.abandonedAt ??= this.clock.monotonicMs();
    this.hasAnswer = hasAnswer;
  }
}
