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
  ownLane,
  PreRegistrationHook,
  type Registrar,
  toServiceInstance,
} from '#eureka-client';
import { messageOf } from '#common';
import { ActuatorPages } from './actuator-pages.js';
import { nameWarning } from './client-configuration.js';
import { HostExtensions } from './host-extensions.js';
import { RpcPorts } from './rpc-listeners.js';

/**
 * An app that has not called `listen()` this long after its start logs a warning that says why it is not registered.
 */
const LISTEN_REMINDER_MS = 30_000;
const LOOPBACK = /^(127\.|::1$|localhost$)/;

/** Registers the app with the registry once it is ready for calls, which is normally when it has opened its port. */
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

  /**
   * Works out this instance's record and its zone. This must precede the first request to the registry, because the
   * zone decides which registry node is asked first.
   */
  async prepare(): Promise<void> {
    const { connection, own, registrar } = this.parts;
    if (!connection) return;
    if (registrar) this.health = this.healthHandler();
    this.dataCenter = await this.extensions.find(DataCenterProvider)?.getDataCenter();
    this.describe();
    connection.urls.learnOwnZone({
      dataCenter: amazonZoneOf(own.record),
      metadata: own.record.metadata.zone,
    });
  }

  async start(): Promise<void> {
    const { registrar, registration, settings, log } = this.parts;
    if (!registrar) return;
    const warning = nameWarning(this.parts.configuration);
    if (warning) log.warn(warning);
    await this.extensions.find(PreRegistrationHook)?.beforeRegistration(registration);
    if (settings.shouldEnforceRegistrationAtInit) await this.registerEarly(registrar);

    const { server } = this;
    // When a process resumes from a breakpoint, its overdue timers run before it reads its sockets. The keep-alive timer
    // would then cut each connection on which a call of the lane has been waiting.
    if (server && ownLane(this.parts.configuration)) server.keepAliveTimeout = 0;
    if ((!server && this.rpc.pending === 0) || !this.settings.waitForListen) return this.register(registrar);
    this.reminder = setTimeout(
      () =>
        log.warn(
          'Not registered, because the app has not called listen(). If it never will, set muster.client.wait-for-listen to false.',
        ),
      LISTEN_REMINDER_MS,
    ).unref();
    const listening = server ? this.http.listen$ : this.rpc.opened$.pipe(take(1));
    listening.subscribe(() => this.register(registrar));
  }

  /**
   * Makes the health check report that the app is stopping. `GracefulShutdown`, not this method, withdraws the
   * instance.
   */
  stop(): void {
    this.pages.markStopping();
    clearTimeout(this.reminder);
  }

  private get server(): Server | undefined {
    return this.http.httpAdapter?.getHttpServer() as Server | undefined;
  }

  /**
   * Whether the app is to be registered with its microservice ports alone for now. A hybrid app that sets
   * `wait-for-listen` to false may never open its HTTP port, so that port is left out until it is open, unless
   * `eureka.instance` states a port.
   */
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

  /**
   * Rebuilds this instance's record from the settings and the ports that are open now. Returns a phrase for the log
   * that says where the record's host name came from.
   */
  private describe(): string {
    const { configuration, own } = this.parts;
    // The HTTP port is remembered because a closed server no longer reports it, and the instance's id, which contains
    // the port, must not change.
    this.listener ??= this.server && listenerOf(this.server);
    const { instance, hostSource } = describeInstance(configuration, {
      listener: this.listener,
      rpc: this.rpc.listeners,
      sharesPort: cluster.isWorker,
      hasNoHttpServer: !this.http.httpAdapter || this.isRpcOnlySoFar,
      lane: ownLane(configuration),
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

  /**
   * Warns if a microservice listens only on a loopback address, which is Nest's default, while the instance is
   * registered under an address for other machines.
   */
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
    const { log, connection } = this.parts;
    const { app, id, status } = instance;
    const place = this.describePlace(instance, hostSource);
    log.log(
      printable(`Registered ${app} as ${id}, ${status}, ${place}, in ${connection?.meter.lastAnswered}`),
    );
    if (process.listenerCount('SIGTERM') === 0)
      log.warn(
        'Shutdown hooks are not enabled, so after SIGTERM callers would be sent here until the lease ends. Call app.enableShutdownHooks() before app.listen().',
      );
  }

  /** Returns the part of the "Registered" log line that says where callers will reach the instance. */
  private describePlace(instance: Instance, hostSource: string): string {
    if (instance.portEnabled || instance.securePortEnabled)
      return `at ${toServiceInstance(instance).uri} (host from ${hostSource})`;
    const rpcPorts = Object.entries(this.rpc.listeners).map(([kind, { port }]) => `${kind} on ${port}`);
    if (rpcPorts.length > 0)
      return `at ${instance.hostName} (host from ${hostSource}; ${rpcPorts.join(', ')})`;
    if (this.parts.own.hasPort)
      return `at ${instance.hostName} (host from ${hostSource}; port from its metadata)`;
    return 'with no port, so it is never listed as UP (set eureka.instance.non-secure-port if it has one)';
  }
}
