import { type Instance, printable } from '#protocol';
import { holdProcess, type Log, messageOf, withDeadline } from '#common';
import type { ClientSettings } from '../settings/client-settings.js';
import type { OutageLog } from '../transport/outage-log.js';
import { zonesOf } from '../transport/zones.js';
import { fromBackup, type BackupRegistry } from './backup-registry.js';
import { amazonZoneOf } from './listing.js';
import type { LocalRegistry } from './local-registry.js';
import { FETCHING, type RegistryPoller } from './registry-poller.js';

const EXPIRY_INTERVAL_MS = 1000;
const BACKUP_TIMEOUT_MS = 10_000;
const NOT_STARTED = new Error(
  'the app is still starting; make lookups in onApplicationBootstrap or later, and calls in onModuleInit or later',
);
const CLOSED = new Error('the app was closed before the first answer');
const NO_ANSWER_YET = new Error(
  'it has not answered yet; check eureka.client.service-url, or raise muster.client.startup-wait',
);

/** A way to get the first copy of the registry. */
export interface FirstFetch {
  /** Begins to update the local copy. Resolves after the first attempt, with its error if it failed. */
  start(): Promise<Error | undefined>;
}

export interface DiscoveryParts {
  readonly local: LocalRegistry;
  readonly poller: RegistryPoller;
  /**
   * Gets the first copy of the registry in the poller's place. A client that uses the registry's event stream passes
   * this.
   */
  readonly firstFetch?: FirstFetch;
  readonly settings: ClientSettings;
  readonly outages: OutageLog;
  readonly log: Log;
}

/**
 * Starts and stops the updates of the client's local copy of the registry, and turns to a backup registry if the first
 * fetch fails. It keeps the process alive only while something waits for the first copy, so a script that uses the
 * client exits when its own work is done.
 */
export class Discovery {
  /** Resolves when the first fetch has ended, with its error if it failed. It is `undefined` before `start`. */
  private firstResult: Promise<Error | undefined> | undefined;
  private expiryTimer: NodeJS.Timeout | undefined;
  private readonly stopping = new AbortController();

  constructor(private readonly parts: DiscoveryParts) {}

  /** The reason why the local copy of the registry is not being kept up to date, or `undefined` while it is. */
  get lastError(): Error | undefined {
    const { local, outages } = this.parts;
    const failure = outages.errorOf(FETCHING);
    if (failure || local.isFilled) return failure;
    if (this.stopping.signal.aborted) return CLOSED;
    return this.firstResult ? NO_ANSWER_YET : NOT_STARTED;
  }

  /**
   * Fetches the first copy of the registry, and fills the copy from `backup` if that fetch fails or takes longer than
   * `waitMs`. Rejects only if `should-enforce-fetch-registry-at-init` is set and neither source gave a copy.
   */
  async start(waitMs: number, backup?: BackupRegistry): Promise<void> {
    const { local, poller, firstFetch = poller, settings } = this.parts;
    this.expiryTimer = setInterval(() => {
      void local.expire();
    }, EXPIRY_INTERVAL_MS).unref();
    // If the event stream catches up first, it ends the first poll at once. Writing the stream's snapshot to the copy
    // takes a while for a large registry, so start-up waits for that too.
    const firstResult = firstFetch.start().finally(() => local.settled());
    this.firstResult = firstResult;
    await withDeadline(waitMs, () => firstResult, this.stopping.signal).catch(() => undefined);
    if (backup && !local.isFilled && !this.stopping.signal.aborted) await this.fillFrom(backup);
    if (!settings.shouldEnforceFetchRegistryAtInit || local.isFilled) return;
    const cause = await firstResult.finally(holdProcess());
    if (cause)
      throw new Error(
        `Cannot start without the registry, as eureka.client.should-enforce-fetch-registry-at-init is true: ${cause.message}`,
        { cause },
      );
  }

  /**
   * Resolves when there is a local copy of the registry or the first fetch has failed, and keeps the process alive
   * until then.
   */
  async firstOutcome(): Promise<void> {
    if (!this.parts.local.isFilled) await this.firstResult?.finally(holdProcess());
  }

  stop(): void {
    this.stopping.abort();
    clearInterval(this.expiryTimer);
    this.parts.poller.stop();
  }

  private async fillFrom(backup: BackupRegistry): Promise<void> {
    const { local, settings, log } = this.parts;
    try {
      const instances = await withDeadline(
        BACKUP_TIMEOUT_MS,
        async () => backup.getInstances(settings.fetchRemoteRegionsRegistry),
        this.stopping.signal,
      );
      if (local.isFilled || local.isUpdating || instances.length === 0) return;
      await local.replace(instances.map(fromBackup));
      log.log(`Using ${instances.length} instances from the backup registry until the registry answers.`);
    } catch (error) {
      if (!this.stopping.signal.aborted)
        log.warn(`The backup registry failed: ${printable(messageOf(error))}`);
    }
  }
}

/**
 * Returns a test for whether an instance runs in one of the remote regions that this client fetches. An instance does
 * not state its region, so the region is derived from its Amazon availability zone. Either the setting
 * `availability-zones` lists the zone under that region, or the zone is the region's name plus one letter, as in
 * `eu-west-1a`. An instance without such a zone counts as local.
 */
export function inRemoteRegion(settings: ClientSettings): (instance: Instance) => boolean {
  const regions = settings.fetchRemoteRegionsRegistry.filter((region) => region !== settings.region);
  const zones = new Set(regions.flatMap((region) => zonesOf(settings, region)));
  return (instance) => {
    const zone = amazonZoneOf(instance);
    return zone !== undefined && (zones.has(zone) || regions.includes(zone.slice(0, -1)));
  };
}
