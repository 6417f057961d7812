import { type Observable, Subject } from 'rxjs';
import type { Log } from '#common';
import { MAX_WATCHED_SERVICES, printable, serviceName } from '#protocol';

/** The names travel in the stream's URL, and this limit keeps the request line within the 8 kB that proxies allow. */
const MAX_QUERY_CHARS = 6000;

/**
 * The services that this client follows when `muster.client.services` limits it to a few. The set grows when the app
 * looks up a service that the setting left out.
 */
export class ServiceFilter {
  private readonly widened = new Subject<void>();
  /** Fires after services have been added to the set. */
  readonly widened$: Observable<void> = this.widened.asObservable();
  /** The names in lower case, or `undefined` once there are too many for a URL and every service is followed. */
  private names: ReadonlySet<string> | undefined;
  /** The names that were passed to `add` and are not in the set yet. */
  private readonly pending = new Set<string>();

  constructor(
    services: readonly string[],
    private readonly log: Log,
  ) {
    this.names = withinLimits(services.map(serviceName));
  }

  /** The names of the followed services in lower case, or `undefined` when every service is followed. */
  get followed(): string[] | undefined {
    return this.names && [...this.names];
  }

  /** Whether the service is followed. `name` must be in lower case. */
  includes(name: string): boolean {
    return this.names?.has(name) ?? true;
  }

  /**
   * Adds a service in the next microtask, so that several lookups in a row cause only one new stream and one warning.
   */
  add(name: string): void {
    if (this.pending.size === 0) queueMicrotask(() => this.addPending());
    this.pending.add(name);
  }

  /** Completes `widened$`. */
  close(): void {
    this.widened.complete();
  }

  private addPending(): void {
    const added = [...this.pending];
    this.pending.clear();
    this.names = this.names && withinLimits([...this.names, ...added]);
    this.log.warn(
      `Now following ${printable(added.join(', ').slice(0, 200))} too, but the first lookup found nothing. Add it to muster.client.services.`,
    );
    this.widened.next();
  }
}

/** Returns the names as a set, or `undefined` if a request for the stream could not carry them all. */
function withinLimits(names: string[]): Set<string> | undefined {
  const query = new URLSearchParams(names.map((name): [string, string] => ['service', name]));
  // The count must stay below the limit, because the request also names this instance's own application.
  const fits = names.length < MAX_WATCHED_SERVICES && query.toString().length <= MAX_QUERY_CHARS;
  return fits ? new Set(names) : undefined;
}
