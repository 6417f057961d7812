import type { Server } from 'node:http';
import { Inject, Injectable } from '@nestjs/common';
import { HttpAdapterHost, ModulesContainer } from '@nestjs/core';
import { ClientParts, DrainPolicy, LifecycleSettings } from '#eureka-client';
import { Clock } from '#common';
import { HostShutdownHooks } from './host-shutdown-hooks.js';
import { HttpDrain } from './http-drain.js';
import { isUnderNestWatcher } from './nest-watcher.js';
import { RpcDrain } from './rpc-drain.js';

/**
 * The longest that a stopping app, once it has waited for its callers to notice, still waits for new calls that arrive
 * on idle HTTP connections or at its microservices.
 */
const MAX_GRACE_MS = 1000;
/** The default of `min-drain-period` in Kubernetes, whose proxies go on sending calls to a pod for a moment after SIGTERM. */
const POD_MIN_DRAIN_MS = 5000;

/** How the app is going to stop. This is decided at start-up. */
type StopPlan =
  /** The app does not register and has no minimum drain period, so Nest closes it as it would without Muster. */
  | { readonly kind: 'leave-to-nest' }
  /** The app runs under `nest start --watch`, and must free its ports at once for the next process. */
  | { readonly kind: 'cut-off' }
  | { readonly kind: 'drain'; readonly rpcDrain: RpcDrain };

/** Takes a stopping app out of the registry and finishes its calls, before its own hooks close its resources. */
@Injectable()
export class GracefulShutdown {
  private readonly settings: LifecycleSettings;
  private readonly minDrainMs: number;
  private readonly plan: StopPlan;
  /**
   * Finishes the HTTP server's calls when the app stops. `watch()` creates it, unless the app has no HTTP server or the
   * plan is `leave-to-nest`.
   */
  private httpDrain: HttpDrain | undefined;
  private stopping: Promise<void> | undefined;

  constructor(
    @Inject(ClientParts) private readonly parts: ClientParts,
    @Inject(HttpAdapterHost) private readonly http: HttpAdapterHost,
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
    @Inject(DrainPolicy) private readonly drainPolicy: DrainPolicy,
    @Inject(Clock) private readonly clock: Clock,
  ) {
    this.settings = parts.configuration.bind(LifecycleSettings);
    const isInPod = parts.settings.enabled && process.env.KUBERNETES_SERVICE_HOST;
    this.minDrainMs = this.settings.minDrainPeriod ?? (isInPod ? POD_MIN_DRAIN_MS : 0);
    this.plan = this.choosePlan();
  }

  /** Starts to count the HTTP calls in flight, and warns if Terminus is set to prolong the shutdown. */
  watch(): void {
    if (this.plan.kind === 'leave-to-nest') return;
    const { log } = this.parts;
    const server = this.http.httpAdapter?.getHttpServer() as Server | undefined;
    if (server) this.httpDrain ??= new HttpDrain(server, this.clock, log);
    new HostShutdownHooks(this.modules, log).warnOfTerminusWait();
  }

  /**
   * Withdraws the instance from the registry, serves until callers have noticed, and finishes the calls in flight.
   * Under `nest start --watch` it cuts the calls off instead, and for an app that neither registers nor has a
   * `min-drain-period` it does nothing. Calling it again only waits for the first run.
   */
  stop(): Promise<void> {
    this.stopping ??= this.followPlan();
    return this.stopping;
  }

  private choosePlan(): StopPlan {
    if (!this.parts.registrar && this.minDrainMs <= 0) return { kind: 'leave-to-nest' };
    if (isUnderNestWatcher()) return { kind: 'cut-off' };
    // An app with an HTTP server runs its hooks, and so `stop()`, before it closes its microservices.
    const beforeClose = (): Promise<void> | undefined => (this.http.httpAdapter ? undefined : this.stop());
    return { kind: 'drain', rpcDrain: new RpcDrain(this.modules, this.clock, this.parts.log, beforeClose) };
  }

  private async followPlan(): Promise<void> {
    if (this.plan.kind === 'cut-off') this.cutOff();
    if (this.plan.kind !== 'drain') return;
    const drained = this.drain(this.plan.rpcDrain);
    await (this.httpDrain?.yieldPortUntil(drained) ?? drained);
  }

  /**
   * Nest's watcher waits only for the shell around the app to end, so the next process is already starting and needs the
   * ports. An open connection would keep the old code serving, and keep Nest from closing the microservices' ports.
   */
  private cutOff(): void {
    this.parts.log.log('Stopping with no drain, because the app runs under nest start --watch.');
    this.httpDrain?.cutOff();
    // The withdrawal goes on while Nest closes the app. The client's `onApplicationShutdown` hook waits for it.
    void this.parts.registrar?.stop();
  }

  private async drain(rpcDrain: RpcDrain): Promise<void> {
    const { httpDrain } = this;
    const { log } = this.parts;
    const hooks = new HostShutdownHooks(this.modules, log);
    const minDrainMs = httpDrain?.isListening || rpcDrain.hasPort ? this.minDrainMs : 0;
    httpDrain?.begin();
    if (minDrainMs > 0)
      log.log(`Stopping: serving for at least ${minDrainMs} ms more, until proxies have noticed.`);
    const [drainMs] = await Promise.all([
      this.withdraw(rpcDrain.hasPort),
      hooks.failReadiness(),
      minDrainMs > 0 && this.clock.sleep(minDrainMs),
    ]);
    // The wait for late calls is no longer than the longer of `drain-period` and `min-drain-period`, so an app whose
    // drain periods are 0, as in a test, closes at once.
    const graceMs = Math.min(MAX_GRACE_MS, Math.max(drainMs, minDrainMs));
    await this.finishCalls(rpcDrain, hooks, graceMs);
  }

  /**
   * Leaves the registry, and then waits for as long as the `DrainPolicy` says. Resolves with the configured drain
   * period, or with 0 if there was no need to wait because no caller can have found this instance or it has no port.
   */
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

  /** Waits for the HTTP calls and then for the microservice calls. The two waits share one `shutdown-timeout`. */
  private async finishCalls(rpcDrain: RpcDrain, hooks: HostShutdownHooks, graceMs: number): Promise<void> {
    const { httpDrain, clock } = this;
    const { shutdownTimeout } = this.settings;
    const endsAt = clock.monotonicMs() + shutdownTimeout;
    const httpCalls = await (hooks.needPort
      ? httpDrain?.finishCurrent(shutdownTimeout)
      : httpDrain?.finish(graceMs, shutdownTimeout));
    // Microservices come last, because they go on accepting calls for as long as the HTTP calls are waited for.
    const rpcCalls = await rpcDrain.finish(graceMs, endsAt - clock.monotonicMs());
    const unfinished = (httpCalls ?? 0) + rpcCalls;
    if (unfinished > 0)
      this.parts.log.warn(
        `Closing with ${unfinished} calls still in flight after ${shutdownTimeout} ms. Raise muster.client.shutdown-timeout to wait longer.`,
      );
  }
}
