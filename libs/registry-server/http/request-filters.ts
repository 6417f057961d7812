import type { Call } from './call.js';
import type { Reply } from './reply.js';

/**
 * Answers a call, or returns `undefined` to let it go on. A promise holds the call back until it settles.
 * Filters run before the body is read, for every call, so they are on the path of each heartbeat.
 */
export type RequestFilter = (call: Call) => Verdict;

export type Verdict = Reply | undefined | Promise<Reply | undefined>;

const STAGES = ['access', 'observe', 'limit'] as const;

export type Stage = (typeof STAGES)[number];

/** The checks that every call passes, whichever way it came in. Features add theirs from their constructors. */
export class RequestFilters {
  private readonly filters: { stage: Stage; filter: RequestFilter }[] = [];

  add(stage: Stage, filter: RequestFilter): void {
    this.filters.push({ stage, filter });
    this.filters.sort((a, b) => STAGES.indexOf(a.stage) - STAGES.indexOf(b.stage));
  }

  run(call: Call, from: number = 0): Verdict {
    for (let index = from; index < this.filters.length; index++) {
      const verdict = this.filters[index]!.filter(call);
      if (verdict instanceof Promise) return verdict.then((reply) => reply ?? this.run(call, index + 1));
      if (verdict) return verdict;
    }
    return undefined;
  }
}
