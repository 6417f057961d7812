import type { Observable, Subscription } from 'rxjs';
import { timerDelay } from '#common';
import type { Exchange, Transport, TransportRequest } from './exchange.js';
import { RegistryError, unreadableReply } from './registry-error.js';
import type { ServiceUrl } from './service-url.js';

const MAX_ATTEMPTS = 3;
/**
 * How long a stopping instance waits for one node before it also asks the next. That is short enough to reach the
 * third node within one second, which is how long such an instance waits to read its own entry before it cancels that
 * entry.
 */
const HURRIED_HEDGE_DELAY_MS = 300;
/** How many more times a stopping instance sends its request if the registry has only one URL. */
const HURRIED_REPEATS = 3;

export interface NodeList {
  /** Returns at least one node, with the preferred nodes first. */
  list(): Promise<readonly ServiceUrl[]>;
}

/**
 * Sends each request to the registry node that last worked, and tries other nodes when that one fails. Nodes that have
 * failed are tried last. While no node is known to work, requests are hedged: if a node has not answered after
 * `hedgeDelayMs`, the next node is asked as well, and the first proper answer counts. `hurry$` emits when the app is
 * stopping. From then on every request is hedged, including those under way. If there is only one URL, it is then asked
 * again on another connection, since it may belong to a load balancer with several nodes behind it.
 */
export class FailoverTransport implements Transport {
  /** The URL of the node that last answered properly, which is asked first. It is cleared when that node fails. */
  private pinned: string | undefined;
  /** The URLs of the nodes that have failed, with the most recent failure last. */
  private readonly quarantine = new Set<string>();

  constructor(
    private readonly next: Exchange,
    private readonly nodes: NodeList,
    private readonly quarantineShare: number,
    private readonly hedgeDelayMs?: number,
    /** Emits when the app begins to stop. Each request subscribes anew, so it must replay that to later subscribers. */
    private readonly hurry$?: Observable<void>,
  ) {}

  async execute<T>(request: TransportRequest<T>): Promise<T> {
    const waiting = this.candidates(await this.nodes.list());
    const onlyServer = waiting.length === 1 ? waiting[0] : undefined;
    let hedgeDelayMs = waiting[0]?.href === this.pinned ? undefined : this.hedgeDelayMs;
    const running = new Map<AbortController, ServiceUrl>();
    const failures: RegistryError[] = [];
    const abortAttempts = (): void => running.forEach((_, attempt) => attempt.abort(request.signal?.reason));
    // When the caller aborts, the nodes that have not answered are marked as failed in the same tick. A request that
    // follows at once then starts with another node.
    const giveUp = (): void => {
      for (const server of running.values()) this.noteFailure(server);
      abortAttempts();
    };
    let hedge: NodeJS.Timeout | undefined;
    let hurry: Subscription | undefined;

    request.signal?.addEventListener('abort', giveUp);
    try {
      return await new Promise<T>((resolve, reject) => {
        const startHedgeTimer = (): void => {
          clearTimeout(hedge);
          if (hedgeDelayMs !== undefined) hedge = setTimeout(tryNext, timerDelay(hedgeDelayMs)).unref();
        };
        const tryNext = async (): Promise<void> => {
          clearTimeout(hedge);
          const server = waiting.shift();
          if (!server) {
            if (running.size === 0) reject(combined(failures));
            return;
          }
          startHedgeTimer();
          const attempt = new AbortController();
          running.set(attempt, server);
          if (request.signal?.aborted) abortAttempts();
          try {
            const reply = await this.next.send(server, { ...request, signal: attempt.signal });
            if (!running.has(attempt)) return;
            // The node has answered, so no further node is asked, even though decoding a large answer may take a while.
            clearTimeout(hedge);
            resolve(await request.read(reply));
            if (!running.delete(attempt)) return;
            // Nodes that are still silent count as failed, so that the next request asks them last.
            for (const overtaken of running.values()) this.noteFailure(overtaken);
            abortAttempts();
            running.clear();
            this.pinned = server.href;
            this.quarantine.delete(server.href);
          } catch (error) {
            if (!running.delete(attempt)) return;
            this.noteFailure(server);
            failures.push(unreadableReply(server, error));
            if (request.signal?.aborted) waiting.length = 0;
            void tryNext();
          }
        };
        void tryNext();
        hurry = this.hurry$?.subscribe(() => {
          hedgeDelayMs = HURRIED_HEDGE_DELAY_MS;
          if (onlyServer) waiting.push(...Array<ServiceUrl>(HURRIED_REPEATS).fill(onlyServer));
          startHedgeTimer();
        });
      });
    } finally {
      clearTimeout(hedge);
      hurry?.unsubscribe();
      request.signal?.removeEventListener('abort', giveUp);
    }
  }

  private noteFailure({ href }: ServiceUrl): void {
    if (this.pinned === href) this.pinned = undefined;
    this.quarantine.delete(href);
    this.quarantine.add(href);
  }

  /**
   * Returns at most `MAX_ATTEMPTS` nodes to try, in order: the one that last worked, then the others, and last those
   * that have failed.
   */
  private candidates(servers: readonly ServiceUrl[]): ServiceUrl[] {
    // Once the share `quarantineShare` of the nodes has failed, their failures are forgotten. The node that failed
    // last stays in `quarantine`, or in a cluster of two a hanging node would never be avoided.
    if (this.quarantine.size >= servers.length * this.quarantineShare)
      for (const href of [...this.quarantine].slice(0, -1)) this.quarantine.delete(href);
    const rank = ({ href }: ServiceUrl): number =>
      href === this.pinned ? 0 : this.quarantine.has(href) ? 2 : 1;
    return servers.toSorted((a, b) => rank(a) - rank(b)).slice(0, MAX_ATTEMPTS);
  }
}

/**
 * Joins the nodes' failures into one error. They are sorted, so that the error is the same in whatever order the nodes
 * were tried. Its kind is that of a failure more specific than `unreachable`, if there is one.
 */
function combined(failures: RegistryError[]): RegistryError {
  const distinct = new Map(failures.map((failure) => [failure.message, failure]));
  const sorted = [...distinct.values()].sort((a, b) => a.message.localeCompare(b.message));
  const mostSpecific = sorted.find(({ kind }) => kind !== 'unreachable') ?? sorted[0]!;
  if (sorted.length === 1) return mostSpecific;
  return new RegistryError(mostSpecific.kind, sorted.map(({ message }) => message).join('. '), {
    cause: mostSpecific,
  });
}
