import type { Clock, Log } from '#common';
import type { Configuration } from '#config';
import { CachedDiscoveryClient, type DiscoveryContext } from './discovery/cached-discovery-client.js';
import { Discovery, inRemoteRegion } from './discovery/discovery.js';
import { LocalRegistry } from './discovery/local-registry.js';
import { RegistryFetcher } from './discovery/registry-fetcher.js';
import { RegistryPoller } from './discovery/registry-poller.js';
import { createPush } from './push/create-push.js';
import { FailureReporter } from './push/failure-reporter.js';
import { FilteredDiscoveryClient } from './push/filtered-discovery-client.js';
import type { Push } from './push/push.js';
import { ReportTargets } from './push/report-targets.js';
import { ServiceFilter } from './push/service-filter.js';
import { describeInstance } from './registration/describe-instance.js';
import { OwnInstance } from './registration/own-instance.js';
import { OwnRegistration } from './registration/own-registration.js';
import { Registrar } from './registration/registrar.js';
import { AutoRegistrationSettings, ClientSettings } from './settings/client-settings.js';
import { ownLane } from './settings/lane-settings.js';
import { LifecycleSettings, PushSettings } from './settings/lifecycle-settings.js';
import type { TokenSource } from './transport/http-transport.js';
import { OutageLog } from './transport/outage-log.js';
import { RegistryApi } from './transport/registry-api.js';
import { RegistryConnection } from './transport/registry-connection.js';

/**
 * Builds the plain classes that make up a registry client, each from the ones that were built before it. A part
 * that the settings switch off is `undefined`. Building the parts starts no timer and opens no connection.
 */
export class ClientParts {
  readonly settings: ClientSettings;
  /** The record that describes this process to the registry. */
  readonly own: OwnInstance;
  /** This process's copy of the registry's list of instances. */
  readonly local: LocalRegistry;
  readonly outages: OutageLog;
  /** Answers the app's lookups from the local copy. */
  readonly client: CachedDiscoveryClient;
  /** Lets the app read and change its own entry in the registry. */
  readonly registration: OwnRegistration;
  /** Sends requests to the registry. It is `undefined` when the client neither registers nor fetches. */
  readonly connection: RegistryConnection | undefined;
  /** Registers this instance and sends its heartbeats. It is `undefined` when registration is switched off. */
  readonly registrar: Registrar | undefined;
  /** Keeps the local copy of the registry up to date. It is `undefined` when fetching is switched off. */
  readonly discovery: Discovery | undefined;
  /** Reports unresponsive instances to the registry. It is `undefined` when there is no connection. */
  readonly reporter: FailureReporter | undefined;
  private readonly push: Push | undefined;

  constructor(
    readonly configuration: Configuration,
    private readonly clock: Clock,
    readonly log: Log,
    /** Is asked for a bearer token before each request to the registry. */
    token?: TokenSource,
  ) {
    const settings = configuration.bind(ClientSettings);
    const registers =
      settings.enabled && settings.registerWithEureka && configuration.bind(AutoRegistrationSettings).enabled;
    const fetches = settings.enabled && settings.fetchRegistry;
    const { slowStart } = configuration.bind(LifecycleSettings);
    const { instance } = describeInstance(configuration, { lane: ownLane(configuration) });

    this.settings = settings;
    this.own = new OwnInstance(instance, clock, slowStart);
    this.outages = new OutageLog(log);
    this.local = new LocalRegistry(clock, {
      onlyUp: settings.filterOnlyUpInstances,
      isRemote: inRemoteRegion(settings),
      log,
    });
    const { services } = configuration.bind(PushSettings);
    const filter = services.length > 0 ? new ServiceFilter(services, log) : undefined;

    if (registers || fetches) {
      const identity = { name: 'DefaultClient', id: this.own.record.ipAddr };
      const connection = new RegistryConnection(configuration, clock, identity, Math.random, token, log);
      const registrar = registers ? this.createRegistrar(connection, fetches) : undefined;
      const poller = fetches ? this.createPoller(connection) : undefined;
      const { own, local, outages } = this;
      const push = createPush({
        configuration,
        settings,
        connection,
        own,
        registrar,
        local,
        poller,
        filter,
        outages,
        clock,
        log,
      });
      const firstFetch = push?.listSource;
      this.connection = connection;
      this.registrar = registrar;
      this.push = push;
      this.discovery = poller && new Discovery({ local, poller, firstFetch, settings, outages, log });
      this.reporter = new FailureReporter(connection.http, new ReportTargets(connection, push), clock);
    }
    this.client = this.createClient(filter);
    this.registration = new OwnRegistration(this.own, registers ? this.connection?.api : undefined);
  }

  /** Takes this instance out of the registry, stops every timer, closes every socket and completes every observable. */
  async close(): Promise<void> {
    const pushStopped = this.push?.stop();
    this.discovery?.stop();
    await this.registrar?.stop();
    await this.connection?.close();
    await pushStopped;
    this.local.close();
    this.own.close();
  }

  private createRegistrar(connection: RegistryConnection, fetches: boolean): Registrar {
    const { own, local, settings, clock, log, outages } = this;
    // A copy of the registry that is limited to one service name (a VIP address) may lack this instance's own entry.
    const copyHasOwnEntry = fetches && !settings.registryRefreshSingleVipAddress;
    return new Registrar({
      own,
      api: connection.api,
      settings,
      clock,
      log,
      outages,
      requestTimeoutMs: connection.http.timeoutMs,
      onWithdrawal: () => connection.hurry(),
      copy: copyHasOwnEntry ? local : undefined,
    });
  }

  private createPoller(connection: RegistryConnection): RegistryPoller {
    const { local, settings, clock, log, outages } = this;
    const intervalMs = settings.registryFetchIntervalSeconds * 1000;
    // Polls run in the background, so that neither their sockets nor their timers keep a finished script alive.
    const api = new RegistryApi({
      execute: (call) => connection.transport.execute({ ...call, background: true }),
    });
    const schedule = {
      intervalMs,
      timeoutMs: Math.max(intervalMs, connection.http.timeoutMs),
      backOffBound: settings.cacheRefreshExecutorExponentialBackOffBound,
      background: true,
    };
    return new RegistryPoller(new RegistryFetcher(api, local, settings, clock, log), schedule, outages);
  }

  private createClient(filter: ServiceFilter | undefined): CachedDiscoveryClient {
    const { own, local, discovery, settings } = this;
    const notFetching = new Error(
      `eureka.client.${settings.enabled ? 'fetch-registry' : 'enabled'} is false`,
    );
    const context: DiscoveryContext = {
      self: () => own.record,
      lastError: () => (discovery ? discovery.lastError : notFetching),
      followsRegistry: discovery !== undefined,
    };
    return filter
      ? new FilteredDiscoveryClient(local, context, filter)
      : new CachedDiscoveryClient(local, context);
  }
}
