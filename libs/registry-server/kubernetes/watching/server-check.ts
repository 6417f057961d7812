import type { Clock } from '#common';
import type { ApiClient } from '../api/api-client.js';
import { ApiError } from '../api/api-error.js';
import type { Collection } from '../api/collection.js';
import { pause } from '../api/timers.js';
import { retryDelayMs } from './retry-turns.js';

const INTERVAL_MS = 4000;
const TIMEOUT_MS = 10_000;
/** A list of one name is a read of one key in etcd, whether or not such a Service exists. */
const QUERY = { fieldSelector: 'metadata.name=muster-check', limit: '1' };

export interface CheckListener {
  /** Returns the latest version of a Service that has been seen, or 0. */
  latestVersion(): number;
  /** Called after each check, with the failure if the server cannot be used. */
  checked(failure: ApiError | undefined): void;
  /** Called when the server's version has gone back, as it does when etcd is restored from a backup. */
  wentBack(): void;
}

/**
 * Asks the API server a cheap question every few seconds. A watch cannot tell a quiet cluster from a frozen server, a
 * lost network or a server whose versions have gone back, since it is silent in each case.
 */
export class ServerCheck {
  private nap: AbortController | undefined;
  private failures = 0;
  private lastVersion = 0;
  private place = 0;

  /** `places` are the Services of each chosen namespace. One of them is asked, and the next one if that fails. */
  constructor(
    private readonly client: ApiClient,
    private readonly places: readonly Collection[],
    private readonly clock: Clock,
    private readonly listener: CheckListener,
  ) {}

  async run(signal: AbortSignal): Promise<void> {
    signal.addEventListener('abort', () => this.nap?.abort());
    while (!signal.aborted) {
      const startedAt = this.clock.monotonicMs();
      const failure = await this.ask(signal);
      if (signal.aborted) return;
      this.failures = failure ? this.failures + 1 : 0;
      // A single failure is forgiven, unless it has taken the whole time that an answer is given.
      const hasTimedOut = this.clock.monotonicMs() - startedAt > TIMEOUT_MS * 0.9;
      if (this.failures !== 1 || hasTimedOut) this.listener.checked(failure);
      await pause(this.clock, Math.max(retryDelayMs(this.failures - 1), failure?.retryAfterMs ?? 0), signal);
      if (failure || signal.aborted) continue;
      this.nap = new AbortController();
      await pause(this.clock, INTERVAL_MS, this.nap.signal);
    }
  }

  /** Brings the next check forward, because another request has failed. */
  hurry(): void {
    this.nap?.abort();
  }

  private async ask(signal: AbortSignal): Promise<ApiError | undefined> {
    const seen = Math.max(this.lastVersion, this.listener.latestVersion());
    try {
      const page = await this.client.page(this.places[this.place]!, QUERY, signal, TIMEOUT_MS);
      // Versions are numbers in every known API server. One that is not is never taken to have gone back.
      const version = Number(page.version);
      this.lastVersion = version || 0;
      if (version < seen) this.listener.wentBack();
      return undefined;
    } catch (error) {
      this.place = (this.place + 1) % this.places.length;
      // A server that refuses one namespace works, and the watch of that namespace reports the missing right.
      const failure = ApiError.from(error);
      return failure.kind === 'forbidden' ? undefined : failure;
    }
  }
}
