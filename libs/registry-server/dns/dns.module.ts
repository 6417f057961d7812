import { Logger, Module, type OnApplicationShutdown, type OnModuleInit } from '@nestjs/common';
import { authority, messageOf } from '#common';
import { Configuration } from '#config';
import { Readiness } from '../registry/readiness.js';
import { RegistryView } from '../registry/registry-view.js';
import { RegistryModule } from '../registry/registry.module.js';
import { AccessPolicy } from '../security/access-policy.js';
import { SecurityModule } from '../security/security.module.js';
import { ListenerSettings } from '../settings/http-settings.js';
import { Deployment } from '../settings/settings.module.js';
import { Metrics, samplesBy } from '../telemetry/metrics.js';
import { TelemetryModule } from '../telemetry/telemetry.module.js';
import { DnsListener } from './dns-listener.js';
import { DnsSettings } from './dns-settings.js';
import { ServiceRecords } from './service-records.js';

/**
 * Serves A, AAAA, CNAME and SRV records over DNS for the instances that are `UP`. It does nothing unless
 * `muster.dns.port` is set.
 */
@Module({ imports: [RegistryModule, SecurityModule, TelemetryModule] })
export class DnsModule implements OnModuleInit, OnApplicationShutdown {
  private listener: DnsListener | undefined;

  constructor(
    private readonly settings: DnsSettings,
    private readonly configuration: Configuration,
    private readonly deployment: Deployment,
    private readonly view: RegistryView,
    private readonly readiness: Readiness,
    private readonly access: AccessPolicy,
    private readonly metrics: Metrics,
  ) {}

  async onModuleInit(): Promise<void> {
    const { port, address, domain } = this.settings;
    if (port === undefined || this.listener) return;
    const { DnsResponder } = await import('./dns-responder.js');
    const responder = new DnsResponder(new ServiceRecords(this.view), domain, this.readiness);
    this.metrics.counter('muster_dns_queries_total', 'DNS queries, by their result.', () =>
      samplesBy('result', responder.counts),
    );
    const host =
      address ?? (this.deployment.standalone ? this.configuration.bind(ListenerSettings).address : undefined);
    this.listener = new DnsListener(responder);
    const bound = await this.listener.listen(port, host || undefined).catch((error: unknown) => {
      this.onApplicationShutdown();
      throw this.configuration.invalid('muster.dns.port', `it cannot be opened (${messageOf(error)})`);
    });
    const logger = new Logger('Dns');
    logger.log(`Answering DNS for ${domain} at ${authority(bound.address, bound.port)}.`);
    if (this.access.hasLogin)
      logger.warn(
        'DNS has no login, so anybody who reaches its port can read the addresses of all services. Limit it with muster.dns.address.',
      );
  }

  onApplicationShutdown(): void {
    this.listener?.close();
    this.listener = undefined;
  }
}
