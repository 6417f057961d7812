import type { Server } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { Inject, Injectable } from '@nestjs/common';
import { HttpAdapterHost, ModulesContainer } from '@nestjs/core';
import { ClientParts, DrainPolicy, LifecycleSettings } from '#eureka-client';
import { timerDelay } from '#common';
import { HostShutdownHooks } from './host-shutdown-hooks.js';
import { HttpDrain } from './http-drain.js';
import { isUnderNestWatcher } from './nest-watcher.js';
import { RpcDrain } from './rpc-drain.js';

const IDLE_GRACE_MS = 1000;
const POD_MIN_DRAIN_MS = 5000;

/** Withdraws the instance and drains it, before the app stops being ready for calls. */
@Injectable()
export class GracefulShutdown {
  private readonly settings: LifecycleSettings;
  private readonly minDrainMs: number;
  /** Absent when the app neither registers nor has a least drain period: Nest then closes it as ever. */
  private readonly rpcDrain: RpcDrain | undefined;
  private readonly isWatched: boolean;
  private httpDrain: HttpDrain | undefined;
  private stopping: Promise<void> | undefined;

  constructor(
    @Inject(ClientParts) private readonly parts: ClientParts,
    @Inject(HttpAdapterHost) private readonly http: HttpAdapterHost,
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
    @Inject(DrainPolicy) private readonly drainPolicy: DrainPolicy,
  ) {
    this.settings = parts.configuration.bind(LifecycleSettings);
    const isInPod = parts.settings.enabled && process.env.KUBERNETES_SERVICE_HOST;
    this.minDrainMs = this.settings.minDrainPeriod ?? (isInPod ? POD_MIN_DRAIN_MS : 0);
    if (parts.registrar || this.minDrainMs > 0)
      this.rpcDrain = new RpcDrain(modules, () => (http.httpAdapter ? undefined : this.stop()));
    this.isWatched = this.rpcDrain !== undefined && isUnderNestWatcher();
  }

  /** Starts to count the HTTP calls in flight. */
  watch(): void {
    const server = this.http.httpAdapter?.getHttpServer() as Server | undefined;
    if (server && this.rpcDrain) this.httpDrain ??= new HttpDrain(server);
  }

  /** Withdraws, serves until callers have noticed, and finishes the calls in flight. Only once. */
  async stop(): Promise<void> {
    if (!this.rpcDrain || this.stopping) return this.stopping;
    if (this.isWatched) return (this.stopping = this.makeWay());
    const drained = this.drain(this.rpcDrain);
    return (this.stopping = this.httpDrain?.yieldPortUntil(drained) ?? drained);
  }

  /**
   * Nest's watcher waits only for the shell around the app, so the next process is starting already and needs the
   * ports. An open connection would keep the old code serving, and keep Nest from closing the microservices' ports.
   * The withdrawal goes on while Nest closes the app, and the client's last hook waits for it.
   */
  private async makeWay(): Promise<void> {
    this.parts.log.log('Stopping with no drain, because the app runs under nest start --watch.');
    this.httpDrain?.cutOff();
    void this.parts.registrar?.stop();
  }

  private async drain(rpcDrain: RpcDrain): Promise<void> {
    const { httpDrain } = this;
    const { shutdownTimeout } = this.settings;
    const hooks = new HostShutdownHooks(this.modules);
    const minDrainMs = httpDrain?.isListening || rpcDrain.hasPort ? this.minDrainMs : 0;
    const beganAt = performance.now();
    httpDrain?.begin();
    if (minDrainMs > 0)
      this.parts.log.log(`Stopping: serving for at least ${minDrainMs} ms more, until proxies have noticed.`);
    const [drainMs] = await Promise.all([
      this.withdraw(rpcDrain.hasPort),
      hooks.failReadiness(),
      minDrainMs > 0 && sleep(timerDelay(minDrainMs)),
    ]);

    const drainedAt = performance.now();
    hooks.deduct(drainedAt - beganAt);
    const graceMs = Math.min(IDLE_GRACE_MS, Math.max(drainMs, minDrainMs));
    const httpCalls = await (hooks.needPort
      ? httpDrain?.finishCurrent(shutdownTimeout)
      : httpDrain?.finish(graceMs, shutdownTimeout));
    // Last, because microservices go on taking calls.
    const rpcCalls = await rpcDrain.finish(graceMs, drainedAt + shutdownTimeout - performance.now());
    const unfinished = (httpCalls ?? 0) + rpcCalls;
    hooks.deduct(performance.now() - drainedAt);
    if (unfinished > 0)
      this.parts.log.warn(
        `Closing with ${unfinished} calls still in flight after ${shutdownTimeout} ms. Raise muster.client.shutdown-timeout to wait longer.`,
      );
  }

  /** Resolves with the drain period that applied. */
  private async withdraw(hasRpcPort: boolean): Promise<number> {
    const { registrar, own, log } = this.parts;
    const { drainPeriod } = this.settings;
    await registrar?.stop();
    const mayBeCalled =
      registrar?.wasListed && (hasRpcPort || own.record.portEnabled || own.record.securePortEnabled);
    if (!mayBeCalled || drainPeriod === 0) return 0;
    log.log(`Stopping: serving for up to ${drainPeriod} ms more, until callers have noticed.`);
    await this.drainPolicy.waitForCallers(drainPeriod);
    return drainPeriod;
  }
}
