import {
  Injectable,
  Logger,
  type OnApplicationShutdown,
  type OnModuleDestroy,
  type OnModuleInit,
} from '@nestjs/common';
import { Clock } from '#common';
import { Configuration } from '#config';
import { NodeInstance } from '../cluster/node-instance.js';
import { isWithin, pathOf } from '../http/paths.js';
import { RouteTable } from '../http/route-table.js';
import { AccessPolicy } from '../security/access-policy.js';
import { SecuritySettings } from '../settings/security-settings.js';
import { Deployment } from '../settings/settings.module.js';
import { HealthChecks, type HealthDetail } from '../telemetry/health-checks.js';
import { Metrics, samplesBy } from '../telemetry/metrics.js';
import { WatchHub } from '../watch/watch-hub.js';
import { WatchSettings } from '../watch/watch-settings.js';
import type { ConfigRepository } from './answers/config-repository.js';
import { servingCipherOf } from './answers/files/decryption.js';
import { createRepository } from './answers/index.js';
import { configMountOf, configServerWarnings, keyWarnings } from './config-server-settings.js';
import { ConfigRequests } from './serving/config-requests.js';
import { parseConfigUrl } from './serving/config-urls.js';
import { FileOwners } from './serving/file-owners.js';
import { Followers } from './serving/followers.js';
import { applicationFolders, layoutWarnings } from './serving/source-layout.js';
import { createSources } from './sources/index.js';

const ROUTE = ['muster', 'config'];
const PROBLEMS_SHOWN = 10;

/** Builds the Config Server's parts, ties them to the registry's routes, health and stream, and starts and ends them. */
@Injectable()
export class ConfigServer implements OnModuleInit, OnModuleDestroy, OnApplicationShutdown {
  readonly requests: ConfigRequests;
  private readonly logger = new Logger('ConfigServer');
  private readonly repository: ConfigRepository;
  private readonly followers: Followers;
  /** The path below which configuration is served. It is `undefined` if the prefix cannot be served. */
  private readonly path: string | undefined;
  private readonly warnings: readonly string[];
  /** The problems that last until the settings are changed. */
  private readonly settingProblems: readonly string[];

  constructor(
    configuration: Configuration,
    { standalone }: Deployment,
    { users, tokens }: SecuritySettings,
    { maxWatchers }: WatchSettings,
    clock: Clock,
    access: AccessPolicy,
    routes: RouteTable,
    node: NodeInstance,
    hub: WatchHub,
    metrics: Metrics,
    checks: HealthChecks,
  ) {
    const mount = configMountOf(configuration, standalone);
    const sources = createSources(configuration, clock, this.logger);
    const repository = createRepository(sources, configuration, clock, this.logger);
    const namedApps = [...users, ...tokens].flatMap(({ apps }) => apps);
    const owners = new FileOwners(namedApps, applicationFolders(configuration));
    this.warnings = [
      ...configServerWarnings(configuration, standalone),
      ...layoutWarnings(configuration, namedApps),
    ];
    this.settingProblems = typeof mount === 'string' ? [mount] : keyWarnings(configuration);
    this.repository = repository;
    this.followers = new Followers(repository, clock, maxWatchers);
    this.requests = new ConfigRequests(
      repository,
      this.followers,
      owners,
      servingCipherOf(configuration),
      access,
    );
    checks.add('configServer', () => this.health());
    this.declareMetrics(metrics);
    if (typeof mount === 'string') return;

    const { root, except } = mount;
    this.path = pathOf(root);
    routes.aliasTrees.push({
      root,
      targetOf: (method, rest) =>
        parseConfigUrl(method, rest) && !(except && isWithin(except, [...root, ...rest])) ? ROUTE : undefined,
    });
    // A Spring client that finds its Config Server through the registry appends this to the instance's address.
    if (root.length > 0) node.metadata.configPath = this.path;
    repository.changes.subscribe(() => hub.announceConfig());
  }

  onModuleInit(): void {
    for (const warning of this.warnings) this.logger.warn(warning);
    if (this.path === undefined) return;
    this.repository.start();
    this.logger.log(`Serving configuration at ${this.path.replace(/\/?$/, '/')}{application}/{profiles}.`);
  }

  /** Ends the streams before the port closes, so that their clients move to another node. */
  onModuleDestroy(): void {
    this.followers.close();
  }

  /** The sources stay open until the port has closed, for the requests that are still being answered. */
  onApplicationShutdown(): Promise<void> {
    return this.repository.close();
  }

  private problems(): string[] {
    return [...this.settingProblems, ...(this.path === undefined ? [] : this.repository.problems())];
  }

  private health(): HealthDetail {
    const problems = this.problems();
    if (problems.length === 0) return { ok: true, details: { problems: 0 } };
    return {
      ok: false,
      details: { problems: problems.length, error: problems.slice(0, PROBLEMS_SHOWN).join(' ') },
    };
  }

  private declareMetrics(metrics: Metrics): void {
    metrics.counter('muster_config_requests_total', 'Requests to the Config Server, by their result.', () =>
      samplesBy('result', this.requests.counts),
    );
    metrics.gauge(
      'muster_config_followers',
      'Open streams of clients that follow their configuration.',
      () => this.followers.size,
    );
    metrics.gauge(
      'muster_config_problems',
      'Sources and files of the Config Server that cannot be served in full now.',
      () => this.problems().length,
    );
  }
}
