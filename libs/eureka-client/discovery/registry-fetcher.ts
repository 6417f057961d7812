import { Subject, type Observable } from 'rxjs';
import { hashGap, instancesIn, printable, unreadableIn } from '#protocol';
import type { Clock, Log } from '#common';
import type { ClientSettings } from '../settings/client-settings.js';
import type { HttpHead } from '../transport/exchange.js';
import type { Fetched, Query, RegistryApi } from '../transport/registry-api.js';
import type { Difference, LocalRegistry } from './local-registry.js';

/**
 * The registry's list of recent changes (the delta) covers only the last three minutes, by default. When the previous
 * fetch is older than this limit, a delta could miss changes, so the whole list is fetched instead.
 */
const MAX_DELTA_GAP_MS = 150_000;

export type FetchApi = Pick<RegistryApi, 'fetchAll' | 'fetchDelta' | 'fetchVip'>;

/**
 * Performs one poll of the registry. It fetches only the recent changes (the delta) if those are enough to bring the
 * local copy up to date, and otherwise fetches the whole list.
 */
export class RegistryFetcher {
  private readonly answers = new Subject<HttpHead>();
  /** Fires after each poll that succeeded, with the node that answered and its headers. */
  readonly answers$: Observable<HttpHead> = this.answers.asObservable();
  /** The node that answered the previous poll, and when. While this is `undefined`, a poll fetches the whole list. */
  private last: { readonly node: string; readonly at: number } | undefined;
  /**
   * By how much the copy's count of instances by status (its hash) is expected to differ from the registry's, because
   * of instances that could not be decoded.
   */
  private expectedGap = '';

  constructor(
    private readonly api: FetchApi,
    private readonly local: LocalRegistry,
    private readonly settings: ClientSettings,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  /** Polls once. If the poll fails, the local copy stays usable. Once `signal` aborts, no update of the copy begins. */
  async refresh(signal?: AbortSignal): Promise<void> {
    const { fetchRemoteRegionsRegistry: regions, clientDataAccept } = this.settings;
    const query = { regions, compact: clientDataAccept === 'compact', signal };
    const { server, status, headers, document } = (await this.byDelta(query)) ?? (await this.inFull(query));
    signal?.throwIfAborted();
    this.last = document.version === -1 ? undefined : { node: server.href, at: this.clock.monotonicMs() };
    this.answers.next({ server, status, headers });
  }

  /** Makes the next poll fetch the whole list. That is necessary after the event stream has written to the copy. */
  forget(): void {
    this.last = undefined;
  }

  private async byDelta(query: Query): Promise<Fetched | undefined> {
    const { disableDelta, registryRefreshSingleVipAddress, logDeltaDiff } = this.settings;
    const { last } = this;
    if (disableDelta || registryRefreshSingleVipAddress) return undefined;
    if (!last || this.clock.monotonicMs() - last.at > MAX_DELTA_GAP_MS) return undefined;

    const delta = await this.api.fetchDelta(query);
    query.signal?.throwIfAborted();
    if (delta?.server.href !== last.node) return undefined;
    const unreadable = unreadableIn(delta.document);
    this.local.unreadable.report(unreadable);
    await this.local.apply([...instancesIn(delta.document), ...unreadable]);
    query.signal?.throwIfAborted();
    const { hash } = this.local;
    if (hashGap(delta.document.hash, hash) === this.expectedGap) return delta;

    return this.inFull(query, ({ changed, removed, retained }) => {
      if (logDeltaDiff)
        this.log.log(
          `After a delta the local hash was "${hash}" and the registry's "${printable(delta.document.hash)}". ` +
            `A full fetch added or changed ${changed} instances and lacked ${removed + retained}.`,
        );
    });
  }

  private async inFull(query: Query, compare?: (difference: Difference) => void): Promise<Fetched> {
    const vip = this.settings.registryRefreshSingleVipAddress;
    const full = await (vip ? this.api.fetchVip(vip, query) : this.api.fetchAll(query));
    query.signal?.throwIfAborted();
    const difference = await this.local.replace(instancesIn(full.document));
    query.signal?.throwIfAborted();
    const unreadable = unreadableIn(full.document);
    this.local.unreadable.report(unreadable);
    if (unreadable.length > 0) await this.local.confirmRemovals(unreadable);
    this.expectedGap = unreadable.length > 0 ? hashGap(full.document.hash, this.local.hash) : '';
    compare?.(difference);
    if (difference.retained > 0) await this.confirmRemovals(query);
    return full;
  }

  /**
   * The whole list does not show whether missing instances were lost in a restart of the registry or really left. The
   * list of recent changes (the delta) names the instances that really left, so those can be dropped at once.
   */
  private async confirmRemovals(query: Query): Promise<void> {
    const delta = await this.api.fetchDelta(query).catch(() => undefined);
    query.signal?.throwIfAborted();
    if (delta) await this.local.confirmRemovals(instancesIn(delta.document));
  }
}
