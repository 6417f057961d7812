import { resolve } from 'node:path';
import { Injectable, Logger, type OnApplicationShutdown, type OnModuleInit } from '@nestjs/common';
import { Clock } from '#common';
import { Configuration } from '#config';
import { Deployment } from '../settings/settings.module.js';
import { Durability } from '../registry/readiness.js';
import { HealthChecks, type HealthDetail } from '../telemetry/health-checks.js';
import { Metrics } from '../telemetry/metrics.js';
import { RegistryView } from '../registry/registry-view.js';
import { StoragePort } from '../registry/storage-port.js';
import { ListenerSettings } from '../settings/http-settings.js';
import { Journal } from './journal.js';
import { StateFolder } from './state-folder.js';
import { StorageSettings } from './storage-settings.js';

/**
 * Restores the registry from disk before the server starts listening, and saves its changes until the server
 * has closed.
 */
@Injectable()
export class Storage implements OnModuleInit, OnApplicationShutdown {
  /** This is `undefined` when storage is switched off or the node has no state folder. */
  readonly journal: Journal | undefined;
  private readonly logger = new Logger('Storage');

  constructor(
    private readonly registry: RegistryView,
    port: StoragePort,
    clock: Clock,
    private readonly settings: StorageSettings,
    private readonly deployment: Deployment,
    configuration: Configuration,
    durability: Durability,
    health: HealthChecks,
    metrics: Metrics,
  ) {
    // The default folder is named after the port. A node on a random port gets none, as it could not find the
    // folder again.
    const httpPort = deployment.standalone ? configuration.bind(ListenerSettings).port : 0;
    const dir = settings.dir ?? (httpPort !== 0 ? `.muster/${httpPort}` : undefined);
    if (!settings.enabled || dir === undefined) return;
    const journal = new Journal(
      registry,
      port,
      clock,
      new StateFolder(resolve(dir), this.logger),
      this.logger,
    );
    this.journal = journal;
    durability.add(() => journal.settle());
    health.add('storage', () => healthOf(journal));
    metrics.gauge('muster_storage_up', '1 while changes reach the disk.', () => Number(!journal.problem));
    metrics.gauge('muster_storage_bytes', 'Size of the file that is being written.', () => journal.bytes);
    metrics.counter('muster_storage_rewrites_total', 'Complete copies made.', () => journal.stats.rewrites);
    metrics.counter(
      'muster_storage_failures_total',
      'Failed attempts to save.',
      () => journal.stats.failures,
    );
  }

  async onModuleInit(): Promise<void> {
    if (this.journal) {
      await this.journal.open();
      if (this.journal.problem !== undefined && this.registry.size === 0) return;
      this.logger.log(
        `State is kept in ${this.journal.folder.path}; instances restored: ${this.registry.size}.`,
      );
    } else if (this.settings.enabled && this.deployment.standalone) {
      this.logger.log(
        'Nothing is saved, since the port is random. Set muster.storage.dir to keep the registry.',
      );
    }
  }

  async onApplicationShutdown(): Promise<void> {
    await this.journal?.close();
  }
}

/** The health document needs no login, so this gives only the kind of error, never a path. */
function healthOf({ problem }: Journal): HealthDetail {
  if (problem === undefined) return { ok: true, details: { saving: true } };
  const error = /^E[A-Z]+: [^,]+/.exec(problem)?.[0] ?? 'see the log';
  return { ok: false, details: { saving: false, error } };
}
