import { expect } from '@jest/globals';
import { type SleepOptions, SystemClock } from '#common';
import type { ServiceSource } from '#registry-server/kubernetes/model/service-source';
import { eventually } from './eventually.js';

/** A clock that runs in real time, and that a test can also move forward to spare itself a long wait. */
export class SkippingClock extends SystemClock {
  private skipped = 0;
  private readonly sleepers = new Map<() => void, { ms: number; wakesAt: number }>();

  override monotonicMs() {
    return super.monotonicMs() + this.skipped;
  }

  override sleep(ms: number, options?: SleepOptions) {
    const woken = new AbortController();
    const signal = AbortSignal.any([woken.signal, ...(options?.signal ? [options.signal] : [])]);
    return new Promise<void>((wake, fail) => {
      this.sleepers.set(wake, { ms, wakesAt: this.monotonicMs() + ms });
      void super
        .sleep(ms, { ...options, signal })
        .then(wake, fail)
        .finally(() => this.sleepers.delete(wake));
    }).finally(() => woken.abort());
  }

  /** Ends the short waits between requests, but no deadline, so that a slow machine makes no request time out. */
  hasten() {
    for (const [wake, { ms }] of this.sleepers) if (ms <= 4000) wake();
  }

  skip(ms: number) {
    this.skipped += ms;
    for (const [wake, { wakesAt }] of this.sleepers) if (wakesAt <= this.monotonicMs()) wake();
  }
}

/** Starts a source, and records what it logs and announces. */
export class ObservedSource {
  /** What is logged, apart from the line about the first read. */
  readonly lines: string[] = [];
  readonly firstReads: string[] = [];
  readonly announced: string[] = [];
  readonly clock = new SkippingClock();
  readonly source: ServiceSource;

  constructor(
    create: (clock: SkippingClock, log: Record<'log' | 'warn', (line: string) => void>) => ServiceSource,
  ) {
    const keep = (line: string) => (line.startsWith('Following ') ? this.firstReads : this.lines).push(line);
    this.source = create(this.clock, { log: keep, warn: keep });
    this.source.changes.subscribe((key) => this.announced.push(key));
    this.source.start();
  }

  get names(): string[] {
    return [...this.source.services.values()].map(({ service }) => service.name).sort();
  }

  state(name: string) {
    const state = [...this.source.services.values()].find(({ service }) => service.name === name);
    if (!state) throw new Error(`The source has no Service ${name}.`);
    return state;
  }

  /** Waits until there is no outage and every Service has been read. */
  following(timeoutMs?: number) {
    return eventually(() => {
      expect(this.source.outage).toBeUndefined();
      expect([...this.source.services.values()].map(({ readAt }) => readAt)).not.toContain(undefined);
    }, timeoutMs);
  }

  /** Waits for an outage of this kind, and returns its message. */
  outage(kind: string) {
    return eventually(() => {
      expect(this.source.outage?.kind).toBe(kind);
      return this.source.outage!.message;
    });
  }
}
