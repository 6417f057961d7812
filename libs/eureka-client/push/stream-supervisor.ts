import type { Clock, Random } from '#common';
import type { WatchMessage } from '#protocol';
import type { NodeList } from '../transport/failover-transport.js';
import type { HttpTransport } from '../transport/http-transport.js';
import { RegistryError } from '../transport/registry-error.js';
import type { ServiceUrl } from '../transport/service-url.js';
import { type Interruption, ReconnectBackoff } from './reconnect-backoff.js';
import { SilentStreamError, watchStream, type WatchOptions } from './watch-stream.js';

/** After every node has refused to give a stream, calls of `start` are ignored for this long. */
const PAUSE_AFTER_REFUSAL_MS = 60_000;

export interface StreamListener {
  /** Is called before each attempt to open a stream, and returns what that attempt asks for. */
  nextRequest(): Omit<WatchOptions, 'signal'>;
  /** Receives each batch of messages. No more of the stream is read until the promise resolves. */
  onMessages(server: ServiceUrl, messages: readonly WatchMessage[]): Promise<void>;
  /** Is called when an attempt ends, whether or not it opened a stream, unless the supervisor is stopping. */
  onEnded(error: unknown): void;
  /** Is called when every node has been tried and none gave a usable stream. */
  onUnavailable(error: unknown): void;
}

type Ending =
  | Interruption
  /** The node turned the request down, for example because it has no stream or the credentials lack the right. */
  | { readonly kind: 'refused' }
  /** The client closed the stream itself, in order to replace it or because it is stopping. */
  | { readonly kind: 'aborted' };

/** How one attempt, or one round of attempts over all nodes, ended. */
interface Outcome {
  readonly ending: Ending;
  readonly error?: unknown;
  /** The node whose stream broke or was aborted. It is set only on the outcome of a round. */
  readonly server?: ServiceUrl;
}

/**
 * Keeps one event stream open, to whichever node of the registry gives one, and reconnects when it ends. When every
 * node refuses to give a stream, the supervisor stops trying until `start` is called again, at least a minute later.
 */
export class StreamSupervisor {
  private readonly stopping = new AbortController();
  /** The loop that opens one stream after another, while it runs. */
  private running: Promise<void> | undefined;
  private pausedUntil = -Infinity;
  /** Aborts the latest attempt. */
  private currentAttempt: AbortController | undefined;
  private streamingFrom: ServiceUrl | undefined;
  /** The node that `moveTo` has chosen for the next attempt. */
  private moveTarget: ServiceUrl | undefined;

  constructor(
    private readonly http: Pick<HttpTransport, 'open'>,
    private readonly nodes: NodeList,
    private readonly listener: StreamListener,
    private readonly clock: Clock,
    private readonly random: Random,
  ) {}

  /** The registry node whose event stream is open, if any. */
  get server(): ServiceUrl | undefined {
    return this.streamingFrom;
  }

  /**
   * Starts to open a stream, trying `preferred` first. Does nothing if the supervisor is already running, or if every
   * node refused a stream within the last minute. In the first round over the nodes, each node except the last gets
   * only `helloTimeoutMs` to send its first message.
   */
  start(preferred?: ServiceUrl, helloTimeoutMs?: number): void {
    if (this.running || this.clock.monotonicMs() < this.pausedUntil) return;
    this.running = this.run(preferred, helloTimeoutMs).finally(() => {
      this.running = undefined;
    });
  }

  /** Closes the stream and opens a new one at once. Call it when the listener's request has changed. */
  reopen(): void {
    this.currentAttempt?.abort();
  }

  /**
   * Closes the stream and asks `server` first for the next one. Call it when the stream's node has stopped answering.
   */
  moveTo(server: ServiceUrl): void {
    this.moveTarget = server;
    this.reopen();
  }

  async stop(): Promise<void> {
    this.stopping.abort();
    this.currentAttempt?.abort();
    await this.running;
  }

  private async run(preferred: ServiceUrl | undefined, helloTimeoutMs: number | undefined): Promise<void> {
    const { signal } = this.stopping;
    const backoff = new ReconnectBackoff(this.random);
    let avoided: ServiceUrl | undefined;
    while (!signal.aborted) {
      const servers = await this.candidates(preferred, avoided);
      const { server, ending, error } = await this.round(servers, helloTimeoutMs);
      helloTimeoutMs = undefined;
      if (signal.aborted) return;

      // Only the node that held the stream can resume it, so that node is tried first next time. A node whose stream
      // fell silent may be frozen, so it is tried last instead.
      const fellSilent = error instanceof SilentStreamError;
      preferred = this.moveTarget ?? (fellSilent ? undefined : server);
      avoided = fellSilent ? server : undefined;
      this.moveTarget = undefined;

      if (ending.kind === 'aborted') continue;
      if (ending.kind !== 'broke') this.listener.onUnavailable(error);
      if (ending.kind === 'refused') break;
      await this.clock.sleep(backoff.delayAfter(ending), { signal, ref: false }).catch(() => undefined);
    }
    this.pausedUntil = this.clock.monotonicMs() + PAUSE_AFTER_REFUSAL_MS;
  }

  /** Returns the nodes in the order in which to try them, with `preferred` first and `avoided` last. */
  private async candidates(preferred?: ServiceUrl, avoided?: ServiceUrl): Promise<ServiceUrl[]> {
    const listed = await this.nodes.list().catch(() => []);
    const others = listed.filter(({ href }) => href !== (preferred ?? avoided)?.href);
    return [preferred, ...others, avoided].filter((server) => server !== undefined);
  }

  /**
   * Tries the nodes in turn until one gives a stream that catches up with the registry, and follows that stream until
   * it ends. The round counts as refused only if every node refused, since a node that failed in another way may give
   * a stream later.
   */
  private async round(servers: readonly ServiceUrl[], helloTimeoutMs: number | undefined): Promise<Outcome> {
    let failure: Outcome | undefined;
    for (const server of servers) {
      if (this.stopping.signal.aborted) break;
      const isLast = server === servers.at(-1);
      const outcome = await this.attempt(server, servers.length > 1, isLast ? undefined : helloTimeoutMs);
      const { kind } = outcome.ending;
      if (kind === 'aborted' || kind === 'broke') return { ...outcome, server };
      if (!failure || kind !== 'refused') failure = outcome;
    }
    return failure ?? { ending: { kind: 'unreachable' } };
  }

  private async attempt(
    server: ServiceUrl,
    knowsOtherNodes: boolean,
    helloTimeoutMs: number | undefined,
  ): Promise<Outcome> {
    this.currentAttempt = new AbortController();
    const { signal } = this.currentAttempt;
    let hasMessages = false;
    let syncedAt: number | undefined;
    let error: unknown;
    try {
      const options = {
        ...this.listener.nextRequest(),
        signal,
        knowsOtherNodes,
        helloTimeoutMs,
        background: true,
      };
      for await (const messages of watchStream(this.http, server, options)) {
        if (signal.aborted) break;
        hasMessages = true;
        this.streamingFrom = server;
        await this.listener.onMessages(server, messages);
        if (messages.some(({ type }) => type === 'synced')) syncedAt = this.clock.monotonicMs();
      }
    } catch (thrown) {
      error = thrown;
    }
    this.streamingFrom = undefined;
    if (!this.stopping.signal.aborted) this.listener.onEnded(error);
    if (signal.aborted) return { ending: { kind: 'aborted' } };
    if (syncedAt !== undefined)
      return { ending: { kind: 'broke', lastedMs: this.clock.monotonicMs() - syncedAt }, error };
    if (hasMessages || error instanceof SilentStreamError) return { ending: { kind: 'unusable' }, error };
    const isRefusal = error instanceof RegistryError && !['unreachable', 'unavailable'].includes(error.kind);
    return { ending: { kind: isRefusal ? 'refused' : 'unreachable' }, error };
  }
}
