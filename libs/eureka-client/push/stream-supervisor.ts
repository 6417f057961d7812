import { setTimeout as sleep } from 'node:timers/promises';
import type { WatchMessage } from '#protocol';
import { backoffMs, type Clock, type Random } from '#common';
import type { NodeList } from '../transport/failover-transport.js';
import type { HttpTransport } from '../transport/http-transport.js';
import { RegistryError } from '../transport/registry-error.js';
import type { ServiceUrl } from '../transport/service-url.js';
import { SilentStreamError, watchStream, type WatchOptions } from './watch-stream.js';

const FIRST_DELAY_MS = 250;
/** A stream that ends sooner than this was cut, and is not worth opening again at once. */
const STEADY_MS = 5000;
const MAX_OUTAGE_DELAY_MS = 5000;
const MAX_OBSTACLE_DELAY_MS = 60_000;

/** How the latest attempt, or round of attempts, ended. */
type Ending =
  | { readonly kind: 'broke'; readonly lastedMs: number }
  /** No node was there to answer. */
  | { readonly kind: 'outage' }
  /** Something answers, but no usable stream gets through. */
  | { readonly kind: 'obstacle' };

/** Spaces a client's attempts to open a stream, and spreads those of a fleet. */
class Reconnection {
  private failures = 0;

  constructor(private readonly random: Random) {}

  delayAfter(ending: Ending): number {
    const wasSteady = ending.kind === 'broke' && ending.lastedMs >= STEADY_MS;
    if (wasSteady) this.failures = 0;
    const longest = ending.kind === 'outage' ? MAX_OUTAGE_DELAY_MS : MAX_OBSTACLE_DELAY_MS;
    const delayMs = backoffMs(this.failures, FIRST_DELAY_MS, longest);
    if (delayMs < longest) this.failures++;
    return delayMs * this.random();
  }
}

/** After every node has refused the stream, their offers are ignored for this long. */
const REJECTION_MEMORY_MS = 60_000;

export interface StreamListener {
  /** What the next attempt asks for. */
  request(): Omit<WatchOptions, 'signal'>;
  /** Nothing more is read until it resolves. */
  take(server: ServiceUrl, messages: readonly WatchMessage[]): Promise<void>;
  /** After every attempt, whether or not it became a stream. */
  ended(error: unknown): void;
  /** No node gave a stream. */
  failed(error: unknown): void;
}

interface Attempt {
  readonly ending: Ending | 'refused' | 'reopen';
  readonly error?: unknown;
}

/** Keeps one stream open, to whichever node gives one. It rests while every node says that it has none. */
export class StreamSupervisor {
  /** The node whose stream is open. */
  server: ServiceUrl | undefined;
  private readonly stopping = new AbortController();
  private current: AbortController | undefined;
  private next: ServiceUrl | undefined;
  private running: Promise<void> | undefined;
  private restsUntil = -Infinity;

  constructor(
    private readonly http: Pick<HttpTransport, 'open'>,
    private readonly nodes: NodeList,
    private readonly listener: StreamListener,
    private readonly clock: Clock,
    private readonly random: Random,
  ) {}

  /** Does nothing if it is already at work. In the first round, each node but the last has `patienceMs` to greet. */
  start(preferred?: ServiceUrl, patienceMs?: number): void {
    if (this.clock.monotonicMs() < this.restsUntil) return;
    this.running ??= this.run(preferred, patienceMs).finally(() => (this.running = undefined));
  }

  /** Replaces the stream at once, because the request has changed. */
  reopen(): void {
    this.current?.abort();
  }

  /** Gives up the stream for one from `next`, because its node has been found not to answer. */
  moveTo(next: ServiceUrl): void {
    this.next = next;
    this.reopen();
  }

  async stop(): Promise<void> {
    this.stopping.abort();
    this.current?.abort();
    await this.running;
  }

  private async run(preferred: ServiceUrl | undefined, patienceMs: number | undefined): Promise<void> {
    const { signal } = this.stopping;
    const reconnection = new Reconnection(this.random);
    let avoided: ServiceUrl | undefined;
    while (!signal.aborted) {
      const { server, ending, error } = await this.round(
        await this.candidates(preferred, avoided),
        patienceMs,
      );
      patienceMs = undefined;
      if (signal.aborted) return;
      // The same node can resume, unless it is the one that has gone quiet.
      [preferred, avoided] = error instanceof SilentStreamError ? [undefined, server] : [server, undefined];
      [preferred, this.next] = [this.next ?? preferred, undefined];
      if (ending === 'reopen') continue;
      if (ending === 'refused' || ending.kind !== 'broke') this.listener.failed(error);
      if (ending === 'refused') break;
      await sleep(reconnection.delayAfter(ending), undefined, { signal, ref: false }).catch(() => undefined);
    }
    this.restsUntil = this.clock.monotonicMs() + REJECTION_MEMORY_MS;
  }

  private async candidates(preferred?: ServiceUrl, avoided?: ServiceUrl): Promise<ServiceUrl[]> {
    const listed = await this.nodes.list().catch(() => []);
    const others = listed.filter(({ href }) => href !== (preferred ?? avoided)?.href);
    return [preferred, ...others, avoided].filter((server) => server !== undefined);
  }

  /** Tries the nodes in turn until one gives a stream, and follows that to its end. */
  private async round(
    servers: readonly ServiceUrl[],
    patienceMs: number | undefined,
  ): Promise<Attempt & { server?: ServiceUrl }> {
    let failure: Attempt | undefined;
    for (const server of servers) {
      if (this.stopping.signal.aborted) break;
      const attempt = await this.attempt(
        server,
        servers.length > 1,
        server === servers.at(-1) ? undefined : patienceMs,
      );
      const { ending } = attempt;
      if (ending === 'reopen' || (ending !== 'refused' && ending.kind === 'broke'))
        return { ...attempt, server };
      if (!failure || ending !== 'refused') failure = attempt;
    }
    return failure ?? { ending: { kind: 'outage' } };
  }

  private async attempt(
    server: ServiceUrl,
    knowsOtherNodes: boolean,
    helloTimeoutMs: number | undefined,
  ): Promise<Attempt> {
    const { signal } = (this.current = new AbortController());
    let isGreeted = false;
    let syncedAt: number | undefined;
    let error: unknown;
    try {
      const options = {
        ...this.listener.request(),
        signal,
        knowsOtherNodes,
        helloTimeoutMs,
        background: true,
      };
      for await (const messages of watchStream(this.http, server, options)) {
        if (signal.aborted) break;
        isGreeted = true;
        this.server = server;
        await this.listener.take(server, messages);
        if (messages.some(({ type }) => type === 'synced')) syncedAt = this.clock.monotonicMs();
      }
    } catch (thrown) {
      error = thrown;
    }
    this.server = undefined;
    if (!this.stopping.signal.aborted) this.listener.ended(error);
    if (signal.aborted) return { ending: 'reopen' };
    if (syncedAt !== undefined)
      return { ending: { kind: 'broke', lastedMs: this.clock.monotonicMs() - syncedAt }, error };
    if (isGreeted || error instanceof SilentStreamError) return { ending: { kind: 'obstacle' }, error };
    const isRejection =
      error instanceof RegistryError && !['unreachable', 'unavailable'].includes(error.kind);
    return { ending: isRejection ? 'refused' : { kind: 'outage' }, error };
  }
}
