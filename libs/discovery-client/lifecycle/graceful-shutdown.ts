import type { Server } from 'node:http';
import { Inject, Injectable } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { LifecycleSettings } from '../settings/lifecycle-settings.js';
import { ClientParts } from './client-parts.js';
import { DrainPolicy } from './drain-policy.js';
import { HttpDrain } from './http-drain.js';

const IDLE_GRACE_MS = 1000;

/** Withdraws the instance before the app stops being ready for calls. */
@Injectable()
export class GracefulShutdown {
  private readonly settings: LifecycleSettings;
  private drain: HttpDrain | undefined;
  private stopping: Promise<void> | undefined;

  constructor(
    @Inject(ClientParts) private readonly parts: ClientParts,
    @Inject(HttpAdapterHost) private readonly http: HttpAdapterHost,
    @Inject(DrainPolicy) private readonly drainPolicy: DrainPolicy,
  ) {
    this.settings = parts.configuration.bind(LifecycleSettings);
  }

  /** Starts to count the calls in flight. */
  watch(): void {
    const server = this.http.httpAdapter?.getHttpServer() as Server | undefined;
    if (server && this.parts.registrar) this.drain ??= new HttpDrain(server);
  }

  /** Withdraws, serves until callers have noticed, and finishes the calls in flight. Only once. */
  stop(): Promise<void> {
    return (this.stopping ??= this.withdrawAndDrain());
  }

  private async withdrawAndDrain(): Promise<void> {
    const { registrar, log } = this.parts;
    const { drainPeriod, shutdownTimeout } = this.settings;
    this.drain?.begin();
    await registrar?.stop();
    const { portEnabled, securePortEnabled } = this.parts.own.record;
    const mayBeCalled = Boolean(registrar?.wasListed) && (portEnabled || securePortEnabled);
    if (mayBeCalled && drainPeriod > 0) {
      log.log(`Stopping: serving for up to ${drainPeriod} ms more, until callers have noticed.`);
      await this.drainPolicy.waitForCallers(drainPeriod);
    }
    const unfinished = await this.drain?.finish(
      mayBeCalled ? Math.min(IDLE_GRACE_MS, drainPeriod) : 0,
      shutdownTimeout,
    );
    if (unfinished)
      log.warn(
        `Closing with ${unfinished} calls still in flight after ${shutdownTimeout} ms. Raise muster.client.shutdown-timeout to wait longer.`,
      );
  }
}
