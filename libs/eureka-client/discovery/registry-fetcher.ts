import { Subject, type Observable } from 'rxjs';
import { hashGap, instancesIn, printable, unreadableIn } from '#protocol';
import type { Clock, Log } from '#common';
import type { ClientSettings } from '../settings/client-settings.js';
import type { HttpHead } from '../transport/exchange.js';
import type { Fetched, Query, RegistryApi } from '../transport/registry-api.js';
import type { Difference, LocalRegistry } from './local-registry.js';

/** Registries keep changes for three minutes by default. After a longer gap, a delta could hide some. */
const MAX_DELTA_GAP_MS = 150_000;

export type FetchApi = Pick<RegistryApi, 'fetchAll' | 'fetchDelta' | 'fetchVip'>;

/** One round of bringing the local copy up to date: by a delta if that can be trusted, else in full. */
export class RegistryFetcher {
  private readonly answers = new Subject<HttpHead>();
  /** Fires after each round that succeeded, with the node that answered and its headers. */
  readonly answers$: Observable<HttpHead> = this.answers.asObservable();
  private last: { readonly node: string; readonly at: number } | undefined;
  private expectedGap = '';

  constructor(
    private readonly api: FetchApi,
    private readonly local: LocalRegistry,
    private readonly settings: ClientSettings,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  /** If it rejects, the copy stays usable. After `signal` aborts, no update of the copy begins. */
  async refresh(signal?: AbortSignal): Promise<void> {
    const { fetchRemoteRegionsRegistry: regions, clientDataAccept } = this.settings;
    const query = { regions, compact: clientDataAccept === 'compact', signal };
    const { server, status, headers, document } = (await this.byDelta(query)) ?? (await this.inFull(query));
    signal?.throwIfAborted();
    this.last = document.version === -1 ? undefined : { node: server.href, at: this.clock.monotonicMs() };
    this.answers.next({ server, status, headers });
  }

  /** Makes the next round a full one, as it must be after something else has fed the copy. */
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

  /** A full document looks the same after a restart as after everybody left. The delta tells them apart. */
  private async confirmRemovals(query: Query): Promise<void> {
    const delta = await this.api.fetchDelta(query).catch(() => undefined);
    query.signal?.throwIfAborted();
    if (delta) await this.local.confirmRemovals(instancesIn(delta.document));
  }
}
