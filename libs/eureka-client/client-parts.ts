import type { Configuration } from '#config';
import { CachedDiscoveryClient, type DiscoveryContext } from './discovery/cached-discovery-client.js';
import { Discovery, inRemoteRegion } from './discovery/discovery.js';
import { LocalRegistry } from './discovery/local-registry.js';
import type { Clock, Log } from '#common';
import { FailureReporter, type ReportTargets } from './push/failure-reporter.js';
import { FilteredDiscoveryClient } from './push/filtered-discovery-client.js';
import { PushSettings } from './settings/lifecycle-settings.js';
import { Push } from './push/push.js';
import { describeInstance } from './registration/describe-instance.js';
import type { RegistryTokenProvider } from './registration/extensions.js';
import { OwnInstance } from './registration/own-instance.js';
import { OwnRegistration } from './registration/own-registration.js';
import { Registrar } from './registration/registrar.js';
import { AutoRegistrationSettings, ClientSettings } from './settings/client-settings.js';
import { OutageLog } from './transport/outage-log.js';
import { RegistryConnection } from './transport/registry-connection.js';

/** The client's plain classes, wired as the settings say. What is switched off is absent. Nothing is started. */
export class ClientParts {
  readonly settings: ClientSettings;
  readonly own: OwnInstance;
  readonly local: LocalRegistry;
  readonly outages: OutageLog;
  readonly client: CachedDiscoveryClient;
  readonly registration: OwnRegistration;
  readonly connection: RegistryConnection | undefined;
  readonly registrar: Registrar | undefined;
  readonly discovery: Discovery | undefined;
  readonly reporter: FailureReporter | undefined;
  tokens: RegistryTokenProvider | undefined;
  private readonly push: Push | undefined;

  constructor(
    readonly configuration: Configuration,
    clock: Clock,
    readonly log: Log,
  ) {
    const settings = (this.settings = configuration.bind(ClientSettings));
    const registers =
      settings.enabled && settings.registerWithEureka && configuration.bind(AutoRegistrationSettings).enabled;
    const fetches = settings.enabled && settings.fetchRegistry;
    const own = (this.own = new OwnInstance(describeInstance(configuration).instance, clock));
    const outages = (this.outages = new OutageLog(log));
    const notFetching = new Error(
      `eureka.client.${settings.enabled ? 'fetch-registry' : 'enabled'} is false`,
    );

    this.local = new LocalRegistry(clock, {
      onlyUp: settings.filterOnlyUpInstances,
      isRemote: inRemoteRegion(settings),
      log,
    });
    const context: DiscoveryContext = {
      self: () => own.record,
      lastError: () => (this.discovery ? this.discovery.lastError : notFetching),
      isFed: fetches,
    };
    const { services } = configuration.bind(PushSettings);
    this.client =
      services.length > 0
        ? new FilteredDiscoveryClient(this.local, context, services, log)
        : new CachedDiscoveryClient(this.local, context);
    if (registers || fetches) {
      const identity = { name: 'DefaultClient', id: own.record.ipAddr };
      const connection = (this.connection = new RegistryConnection(
        configuration,
        clock,
        identity,
        Math.random,
        () => this.tokens?.getToken(),
        log,
      ));
      const { api, http } = connection;
      if (registers)
        this.registrar = new Registrar({
          own,
          api,
          settings,
          clock,
          log,
          outages,
          requestTimeoutMs: http.timeoutMs,
          hurry: () => connection.hurry(),
          copy: fetches && !settings.registryRefreshSingleVipAddress ? this.local : undefined,
        });
      if (fetches) this.discovery = new Discovery(this.local, connection, settings, outages, clock, log);
    }
    this.push = Push.of(this, clock);
    if (this.connection)
      this.reporter = new FailureReporter(this.connection.http, this.reportTargets(this.connection), clock);
    this.registration = new OwnRegistration(own, registers ? this.connection?.api : undefined);
  }

  /** Leaves no timer or socket, and completes every observable. */
  async close(): Promise<void> {
    const pushStopped = this.push?.stop();
    this.discovery?.stop();
    await this.registrar?.stop();
    await this.connection?.close();
    await pushStopped;
    this.local.close();
    this.own.close();
  }

  private reportTargets({ offers, urls, meter }: RegistryConnection): ReportTargets {
    return {
      list: async () => {
        if (!offers.wasOffered) return [];
        const first = this.push?.server ?? meter.lastAnswered;
        return [...(first ? [first] : []), ...(await urls.list()).filter(({ href }) => href !== first?.href)];
      },
      unanswered: (server, instead) => {
        if (this.push?.server?.href === server.href) this.push.moveTo(instead);
      },
    };
  }
}
