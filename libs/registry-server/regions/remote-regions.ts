import { Injectable, Logger, type OnApplicationBootstrap, type OnModuleDestroy } from '@nestjs/common';
import { Clock, messageOf, reloadingTls, Slicer, SupervisedTask } from '#common';
import { Configuration } from '#config';
import {
  FailoverTransport,
  type HttpOptions,
  httpOptionsFrom,
  HttpTransport,
  RegistryApi,
  ServiceUrl,
} from '#eureka-client';
import { printable, UnreadableLog } from '#protocol';
import { HealthChecks } from '../telemetry/health-checks.js';
import { REGIONS_SHARE } from '../settings/memory.js';
import { RegistryView } from '../registry/registry-view.js';
import { maxListBytes } from '../settings/limit-settings.js';
import { RegionCopy } from './region-copy.js';
import { RegionFetcher } from './region-fetcher.js';
import { RegionSettings } from './region-settings.js';

const URLS_KEY = 'eureka.server.remote-region-urls-with-name';
const TRUST_STORE_KEY = 'eureka.server.remote-region-trust-store';
const FETCH_TIMEOUT_MS = 120_000;
const BACK_OFF_BOUND = 5;

/**
 * Polls each configured remote region and keeps a copy of its registry. While a region cannot be reached, its
 * last copy is still served.
 */
@Injectable()
export class RemoteRegions implements OnApplicationBootstrap, OnModuleDestroy {
  /** The copy of each region, sorted by the region's name. The names are in lower case. */
  readonly copies: RegionCopy[] = [];
  private readonly logger = new Logger('RegistryServer');
  private readonly tasks: SupervisedTask[] = [];
  private readonly failing = new Set<string>();
  private readonly http: HttpTransport | undefined;
  private readonly slicer: Slicer;
  private readonly memory: { freeBytes: number };

  constructor(
    private readonly configuration: Configuration,
    private readonly settings: RegionSettings,
    health: HealthChecks,
    clock: Clock,
    view: RegistryView,
  ) {
    this.slicer = new Slicer(clock);
    this.memory = { freeBytes: view.maxBytes * REGIONS_SHARE };
    const regions = Object.entries(settings.remoteRegionUrlsWithName).sort(([a], [b]) => a.localeCompare(b));
    if (regions.length === 0) return;
    this.http = new HttpTransport(this.httpOptions());
    for (const [name, urls] of regions) this.add(this.http, name.toLowerCase(), this.parse(name, urls));
    health.add('regions', () => ({
      ok: this.failing.size === 0,
      details: Object.fromEntries(
        this.copies.map(({ name }) => [name, this.failing.has(name) ? 'failing' : 'ok']),
      ),
    }));
  }

  onApplicationBootstrap(): void {
    for (const task of this.tasks) void task.run();
  }

  async onModuleDestroy(): Promise<void> {
    for (const task of this.tasks) task.stop();
    await this.http?.close();
  }

  private add(http: HttpTransport, name: string, urls: ServiceUrl[]): void {
    const { remoteRegionAppWhitelist, disableDeltaForRemoteRegions, remoteRegionRegistryFetchInterval } =
      this.settings;
    const lists = new Map(
      Object.entries(remoteRegionAppWhitelist).map(([key, apps]) => [key.toLowerCase(), apps]),
    );
    const whitelist = lists.get(name) ?? lists.get('global');
    const unreadable = new UnreadableLog((message) => this.logger.warn(`In the region ${name}: ${message}`));
    const copy = new RegionCopy(
      name,
      whitelist && new Set(whitelist.map((app) => app.toUpperCase())),
      unreadable,
      this.memory,
    );
    const api = new RegistryApi(new FailoverTransport(http, { list: async () => urls }, 1));
    const fetcher = new RegionFetcher(copy, api, !disableDeltaForRemoteRegions, this.slicer);
    const intervalMs = remoteRegionRegistryFetchInterval * 1000;
    const schedule = { intervalMs, timeoutMs: FETCH_TIMEOUT_MS, backOffBound: BACK_OFF_BOUND };
    const report = (error: Error | undefined): void => this.report(name, error);
    this.copies.push(copy);
    this.tasks.push(new SupervisedTask((signal) => fetcher.refresh(signal), schedule, report, Math.random));
  }

  private report(name: string, error: Error | undefined): void {
    if (!error) {
      if (this.failing.delete(name)) this.logger.log(`The region ${name} answers again.`);
    } else if (!this.failing.has(name)) {
      this.failing.add(name);
      this.logger.warn(`Cannot fetch the region ${name}: ${printable(this.withRegionKeys(error, name))}`);
    }
  }

  /**
   * Rewrites the configuration keys in an error message. The HTTP transport is shared with the Eureka client,
   * so its advice names `eureka.client.*` keys, whereas an operator must change the keys for remote regions.
   */
  private withRegionKeys({ message }: Error, name: string): string {
    return message
      .replace(/(eureka\.client\.)?service-url/g, () => `${URLS_KEY}.${name}`)
      .replaceAll('eureka.client.tls.trust-store and ', `${TRUST_STORE_KEY} and eureka.client.tls.`);
  }

  private parse(name: string, text: string): ServiceUrl[] {
    try {
      return text.trim() ? ServiceUrl.parseList(text) : [ServiceUrl.parse(text)];
    } catch (error) {
      throw this.configuration.invalid(`${URLS_KEY}.${name}`, messageOf(error));
    }
  }

  private httpOptions(): HttpOptions {
    const { settings } = this;
    const base = httpOptionsFrom(this.configuration, { name: 'DefaultServer' }, this.logger);
    const { remoteRegionTrustStore: location, remoteRegionTrustStorePassword: password } = settings;
    const trusted = reloadingTls({ trustStore: { key: TRUST_STORE_KEY, location, password } }, this.logger);
    return {
      ...base,
      maxResponseBytes: maxListBytes(this.configuration, base.maxResponseBytes),
      connectTimeoutMs: settings.remoteRegionConnectTimeoutMs,
      readTimeoutMs: settings.remoteRegionReadTimeoutMs,
      idleTimeoutMs: settings.remoteRegionConnectionIdleTimeoutSeconds * 1000,
      headers: {
        ...base.headers,
        'accept-encoding': settings.gZipContentFromRemoteRegion ? 'gzip' : 'identity',
      },
      tls: () => ({ ...base.tls?.(), ...trusted() }),
    };
  }
}
