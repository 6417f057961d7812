import cluster from 'node:cluster';
import type { Server } from 'node:http';
import { Inject, Injectable } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { EMPTY, merge, take } from 'rxjs';
import { type DataCenter, type Instance, printable } from '#protocol';
import {
  amazonZoneOf,
  ClientParts,
  DataCenterProvider,
  describeInstance,
  HealthCheckHandler,
  HealthCheckSettings,
  InstanceSettings,
  LifecycleSettings,
  type Listener,
  listenerOf,
  PreRegistrationHook,
  type Registrar,
  toServiceInstance,
} from '#eureka-client';
import { messageOf } from '#common';
import { ActuatorPages } from './actuator-pages.js';
import { nameWarning } from './client-configuration.js';
import { HostExtensions } from './host-extensions.js';
import { RpcPorts } from './rpc-listeners.js';

const LISTEN_PATIENCE_MS = 30_000;
const LOOPBACK = /^(127\.|::1$|localhost$)/;

/** Registers when the app is ready for calls. */
@Injectable()
export class RegistrationLifecycle {
  private readonly settings: LifecycleSettings;
  private dataCenter: DataCenter | undefined;
  private health: HealthCheckHandler | undefined;
  private listener: Listener | undefined;
  private reminder: NodeJS.Timeout | undefined;

  constructor(
    @Inject(ClientParts) private readonly parts: ClientParts,
    @Inject(HttpAdapterHost) private readonly http: HttpAdapterHost,
    @Inject(HostExtensions) private readonly extensions: HostExtensions,
    @Inject(ActuatorPages) private readonly pages: ActuatorPages,
    @Inject(RpcPorts) private readonly rpc: RpcPorts,
  ) {
    this.settings = parts.configuration.bind(LifecycleSettings);
  }

  /** Finds out what must be known before the first request to the registry. */
  async prepare(): Promise<void> {
    const { connection, own, registrar } = this.parts;
    if (!connection) return;
    if (registrar) this.health = this.healthHandler();
    this.dataCenter = await this.extensions.find(DataCenterProvider)?.getDataCenter();
    this.describe();
    connection.urls.ownZone = amazonZoneOf(own.record) ?? connection.urls.ownZone ?? own.record.metadata.zone;
  }

  async start(): Promise<void> {
    const { registrar, registration, settings, log } = this.parts;
    if (!registrar) return;
    const warning = nameWarning(this.parts.configuration);
    if (warning) log.warn(warning);
    await this.extensions.find(PreRegistrationHook)?.beforeRegistration(registration);
    if (settings.shouldEnforceRegistrationAtInit) await this.registerEarly(registrar);

    const { server } = this;
    if ((!server && this.rpc.pending === 0) || !this.settings.waitForListen) return this.register(registrar);
    this.reminder = setTimeout(
      () =>
        log.warn(
          'Not registered, because the app has not called listen(). If it never will, set muster.client.wait-for-listen to false.',
        ),
      LISTEN_PATIENCE_MS,
    ).unref();
    const listening = server ? this.http.listen$ : this.rpc.opened$.pipe(take(1));
    listening.subscribe(() => this.register(registrar));
  }

  /** The app is closing. `GracefulShutdown` withdraws the instance. */
  stop(): void {
    this.pages.isStopping = true;
    clearTimeout(this.reminder);
  }

  private get server(): Server | undefined {
    return this.http.httpAdapter?.getHttpServer() as Server | undefined;
  }

  /** A hybrid app that does not wait for `listen()` may never call it, so `server.port` counts only once it is open. */
  private get isRpcOnlySoFar(): boolean {
    const hasRpc = this.rpc.pending > 0 || Object.keys(this.rpc.listeners).length > 0;
    const { nonSecurePort, securePort } = this.parts.configuration.bind(InstanceSettings);
    return hasRpc && !this.settings.waitForListen && !this.listener && !nonSecurePort && !securePort;
  }

  private healthHandler(): HealthCheckHandler | undefined {
    const { configuration } = this.parts;
    const { enabled } = configuration.bind(HealthCheckSettings);
    if (enabled === false) return undefined;
    const handler = this.extensions.find(HealthCheckHandler);
    if (enabled && !handler)
      throw configuration.invalid(
        'eureka.client.healthcheck.enabled',
        'it needs a handler: add { provide: HealthCheckHandler, useClass: … } to the providers of a module',
      );
    return handler;
  }

  /** Returns where the host came from. */
  private describe(): string {
    const { configuration, own } = this.parts;
    // A closed server no longer tells its port, and the entry must keep its id.
    this.listener ??= this.server && listenerOf(this.server);
    const { instance, hostSource } = describeInstance(configuration, {
      listener: this.listener,
      rpc: this.rpc.listeners,
      sharesPort: cluster.isWorker,
      hasNoHttpServer: !this.http.httpAdapter || this.isRpcOnlySoFar,
      dataCenter: this.dataCenter,
      locate: (path) => this.pages.locate(path),
    });
    own.describe(instance);
    return hostSource;
  }

  private async registerEarly(registrar: Registrar): Promise<void> {
    const { configuration, own } = this.parts;
    const isEnabled = configuration.bind(InstanceSettings).instanceEnabledOnit && !own.isAwaitingAdmission;
    const status = isEnabled ? 'UP' : 'STARTING';
    try {
      await registrar.registerEarly(status);
    } catch (cause) {
      throw new Error(
        `Cannot start unregistered, as eureka.client.should-enforce-registration-at-init is true: ${messageOf(cause)}`,
        { cause },
      );
    }
  }

  private register(registrar: Registrar): void {
    clearTimeout(this.reminder);
    const hostSource = this.describe();
    registrar.registered$.pipe(take(1)).subscribe((instance) => this.announce(instance, hostSource));
    void registrar.start(this.health);
    this.warnOfLoopback();
    const httpOpened$ = this.settings.waitForListen ? EMPTY : this.http.listen$;
    merge(httpOpened$, this.rpc.opened$).subscribe(() => {
      this.describe();
      this.warnOfLoopback();
      registrar.renewNow();
    });
  }

  /** Nest's microservices listen on localhost unless they are told otherwise. */
  private warnOfLoopback(): void {
    const { own, log } = this.parts;
    for (const [kind, { address = '' }] of Object.entries(this.rpc.listeners)) {
      if (LOOPBACK.test(address) && !LOOPBACK.test(own.record.hostName))
        log.warn(
          `The ${kind} microservice listens on ${address} only, but callers are sent to ${printable(own.record.hostName)}. Give it the host 0.0.0.0.`,
        );
    }
  }

  private announce(instance: Instance, hostSource: string): void {
    const { log, connection, own } = this.parts;
    const { app, id, status, portEnabled, securePortEnabled } = instance;
    const rpcPorts = Object.entries(this.rpc.listeners).map(([kind, { port }]) => `${kind} on ${port}`);
    const place =
      portEnabled || securePortEnabled
        ? `at ${toServiceInstance(instance).uri} (host from ${hostSource})`
        : rpcPorts.length > 0
          ? `at ${instance.hostName} (host from ${hostSource}; ${rpcPorts.join(', ')})`
          : own.hasPort
            ? `at ${instance.hostName} (host from ${hostSource}; port from its metadata)`
            : 'with no port, so it is never listed as UP (set eureka.instance.non-secure-port if it has one)';
    log.log(
      printable(`Registered ${app} as ${id}, ${status}, ${place}, in ${connection?.meter.lastAnswered}`),
    );
    if (process.listenerCount('SIGTERM') === 0)
      log.warn(
        'Shutdown hooks are not enabled, so after SIGTERM callers would be sent here until the lease ends. Call app.enableShutdownHooks() before app.listen().',
      );
  }
}
