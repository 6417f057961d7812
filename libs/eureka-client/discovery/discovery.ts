import { type Instance, printable } from '#protocol';
import { type Clock, holdProcess, type Log, messageOf, withDeadline } from '#common';
import type { ClientSettings } from '../settings/client-settings.js';
import type { OutageLog } from '../transport/outage-log.js';
import { RegistryApi } from '../transport/registry-api.js';
import type { RegistryConnection } from '../transport/registry-connection.js';
import { zonesOf } from '../transport/zones.js';
import { fromBackup, type BackupRegistry } from './backup-registry.js';
import { amazonZoneOf } from './listing.js';
import type { LocalRegistry } from './local-registry.js';
import { RegistryFetcher } from './registry-fetcher.js';
import { FETCHING, RegistryPoller } from './registry-poller.js';

const EXPIRY_INTERVAL_MS = 1000;
const BACKUP_TIMEOUT_MS = 10_000;
const NOT_STARTED = new Error(
  'the app is still starting; make lookups in onApplicationBootstrap or later, and calls in onModuleInit or later',
);
const CLOSED = new Error('the app was closed before the first answer');
const NO_ANSWER_YET = new Error(
  'it has not answered yet; check eureka.client.service-url, or raise muster.client.startup-wait',
);

/**
 * Keeps the local copy fed, from the first fetch to the app's end. It holds the process open only while
 * somebody waits for it, so a script ends when its own work does.
 */
export class Discovery {
  readonly poller: RegistryPoller;
  /** Resolves with its error, if any. The stream puts its own in place. */
  firstFetch: () => Promise<Error | undefined> = () => this.poller.start();
  private firstPoll: Promise<Error | undefined> | undefined;
  private expiry: NodeJS.Timeout | undefined;
  private readonly stopping = new AbortController();

  constructor(
    private readonly local: LocalRegistry,
    connection: RegistryConnection,
    private readonly settings: ClientSettings,
    private readonly outages: OutageLog,
    clock: Clock,
    private readonly log: Log,
  ) {
    const intervalMs = settings.registryFetchIntervalSeconds * 1000;
    const api = new RegistryApi({
      execute: (call) => connection.transport.execute({ ...call, background: true }),
    });
    this.poller = new RegistryPoller(
      new RegistryFetcher(api, local, settings, clock, log),
      {
        intervalMs,
        timeoutMs: Math.max(intervalMs, connection.http.timeoutMs),
        backOffBound: settings.cacheRefreshExecutorExponentialBackOffBound,
        background: true,
      },
      outages,
    );
  }

  /** Why the local copy is not being refreshed. */
  get lastError(): Error | undefined {
    const failure = this.outages.errorOf(FETCHING);
    if (failure || this.local.isFilled) return failure;
    if (this.stopping.signal.aborted) return CLOSED;
    return this.firstPoll ? NO_ANSWER_YET : NOT_STARTED;
  }

  /**
   * Fetches, and turns to `backup` if that fails or takes longer than `patienceMs`. Rejects only when the
   * settings demand a copy at start-up and there is none.
   */
  async start(patienceMs: number, backup?: BackupRegistry): Promise<void> {
    this.expiry = setInterval(() => void this.local.expire(), EXPIRY_INTERVAL_MS).unref();
    // A stream that overtakes the first poll ends it at once, but takes a while to fill a large copy.
    const firstPoll = (this.firstPoll = this.firstFetch().finally(() => this.local.settled()));
    await withDeadline(patienceMs, () => firstPoll, this.stopping.signal).catch(() => undefined);
    if (backup && !this.local.isFilled && !this.stopping.signal.aborted) await this.fillFrom(backup);
    if (!this.settings.shouldEnforceFetchRegistryAtInit || this.local.isFilled) return;
    const cause = await firstPoll.finally(holdProcess());
    if (cause)
      throw new Error(
        `Cannot start without the registry, as eureka.client.should-enforce-fetch-registry-at-init is true: ${cause.message}`,
        { cause },
      );
  }

  /** Resolves when there is a copy, or the first fetch has failed. */
  async firstOutcome(): Promise<void> {
    if (!this.local.isFilled) await this.firstPoll?.finally(holdProcess());
  }

  stop(): void {
    this.stopping.abort();
    clearInterval(this.expiry);
    this.poller.stop();
  }

  private async fillFrom(backup: BackupRegistry): Promise<void> {
    try {
      const instances = await withDeadline(
        BACKUP_TIMEOUT_MS,
        async () => backup.getInstances(this.settings.fetchRemoteRegionsRegistry),
        this.stopping.signal,
      );
      if (this.local.isFilled || this.local.isUpdating || instances.length === 0) return;
      await this.local.replace(instances.map(fromBackup));
      this.log.log(
        `Using ${instances.length} instances from the backup registry until the registry answers.`,
      );
    } catch (error) {
      if (!this.stopping.signal.aborted)
        this.log.warn(`The backup registry failed: ${printable(messageOf(error))}`);
    }
  }
}

/** Only an Amazon zone tells an instance's region: through `availability-zones`, or less its last letter. */
export function inRemoteRegion(settings: ClientSettings): (instance: Instance) => boolean {
  const regions = settings.fetchRemoteRegionsRegistry.filter((region) => region !== settings.region);
  const zones = new Set(regions.flatMap((region) => zonesOf(settings, region)));
  return (instance) => {
    const zone = amazonZoneOf(instance);
    return zone !== undefined && (zones.has(zone) || regions.includes(zone.slice(0, -1)));
  };
}
