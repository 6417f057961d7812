import type { Observable, Subscription } from 'rxjs';
import { timerDelay } from '#common';
import type { Exchange, Transport, TransportRequest } from './exchange.js';
import { RegistryError, unreadableReply } from './registry-error.js';
import type { ServiceUrl } from './service-url.js';

const MAX_ATTEMPTS = 3;
/** Short enough to reach the third node within the second that a stopping instance gives its first request. */
const HURRIED_HEDGE_DELAY_MS = 300;
const HURRIED_REPEATS = 3;

export interface NodeList {
  /** Never empty; the preferred nodes come first. */
  list(): Promise<readonly ServiceUrl[]>;
}

/**
 * Stays with the node that last worked, and tries others when it fails. Nodes that failed are tried last. While no
 * node is known to work, requests are hedged: the next node is asked as well after `hedgeDelayMs`, and the first
 * proper answer counts. Once `hurry$` has fired, every request is hedged, those under way too. A single
 * URL is then asked again, on another connection, since it may be a load balancer's with several nodes behind it.
 */
export class FailoverTransport implements Transport {
  private pinned: string | undefined;
  /** In the order of their latest failure. */
  private readonly quarantine = new Set<string>();

  constructor(
    private readonly next: Exchange,
    private readonly nodes: NodeList,
    private readonly quarantineShare: number,
    private readonly hedgeDelayMs?: number,
    /** It must also fire for those who subscribe later. */
    private readonly hurry$?: Observable<void>,
  ) {}

  async execute<T>(request: TransportRequest<T>): Promise<T> {
    const waiting = this.candidates(await this.nodes.list());
    const only = waiting.length === 1 ? waiting[0] : undefined;
    let hedgeDelayMs = waiting[0]?.href === this.pinned ? undefined : this.hedgeDelayMs;
    const running = new Map<AbortController, ServiceUrl>();
    const failures: RegistryError[] = [];
    const abort = (): void => running.forEach((_, attempt) => attempt.abort(request.signal?.reason));
    // A node that outlasts the caller's patience must not be first again, even for a request that follows at once.
    const giveUp = (): void => {
      for (const server of running.values()) this.noteFailure(server);
      abort();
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
          if (!server) return running.size === 0 ? reject(combined(failures)) : undefined;
          startHedgeTimer();
          const attempt = new AbortController();
          running.set(attempt, server);
          if (request.signal?.aborted) abort();
          try {
            const reply = await this.next.send(server, { ...request, signal: attempt.signal });
            if (!running.has(attempt)) return;
            // A large answer takes a while to read, which is no reason to ask another node.
            clearTimeout(hedge);
            resolve(await request.read(reply));
            if (!running.delete(attempt)) return;
            for (const overtaken of running.values()) this.noteFailure(overtaken);
            abort();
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
          if (only) waiting.push(...Array<ServiceUrl>(HURRIED_REPEATS).fill(only));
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

  private candidates(servers: readonly ServiceUrl[]): ServiceUrl[] {
    // The latest failure always stays, or in a cluster of two a hanging node would never be avoided.
    if (this.quarantine.size >= servers.length * this.quarantineShare)
      for (const href of [...this.quarantine].slice(0, -1)) this.quarantine.delete(href);
    const rank = ({ href }: ServiceUrl): number =>
      href === this.pinned ? 0 : this.quarantine.has(href) ? 2 : 1;
    return servers.toSorted((a, b) => rank(a) - rank(b)).slice(0, MAX_ATTEMPTS);
  }
}

/** The same failures give the same error, in whatever order the nodes were tried. */
function combined(failures: RegistryError[]): RegistryError {
  const distinct = new Map(failures.map((failure) => [failure.message, failure]));
  const sorted = [...distinct.values()].sort((a, b) => a.message.localeCompare(b.message));
  const telling = sorted.find(({ kind }) => kind !== 'unreachable') ?? sorted[0]!;
  if (sorted.length === 1) return telling;
  return new RegistryError(telling.kind, sorted.map(({ message }) => message).join('. '), { cause: telling });
}
