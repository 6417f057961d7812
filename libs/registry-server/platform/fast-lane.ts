import type { IncomingMessage, ServerResponse } from 'node:http';
import { type CanActivate, Injectable } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { isObservable, lastValueFrom } from 'rxjs';
import { sendError } from '../http/http-error.filter.js';
import { RegistryUrls } from '../http/registry-urls.js';
import { FORBIDDEN } from '../http/reply.js';
import { attachContext, type Route } from '../http/request-context.js';
import { RouteTable } from '../http/route-table.js';
import { declaredGuards } from './declared-guards.js';
import { DirectExecution } from './direct-execution.js';
import { UnknownPaths } from './unknown-paths.js';

type Verdict = ReturnType<CanActivate['canActivate']>;

/**
 * Answers the registry's requests without Express, Fastify or Nest's request pipeline, through which a heartbeat costs
 * four times as much. It runs the guards that a controller declares and then the handler, as Nest would.
 */
@Injectable()
export class FastLane {
  private readonly guards = new Map<Route, readonly CanActivate[]>();

  constructor(
    private readonly urls: RegistryUrls,
    private readonly routes: RouteTable,
    private readonly unknownPaths: UnknownPaths,
    private readonly moduleRef: ModuleRef,
  ) {}

  /** Call this once, before `take`. It throws if a route declares something that only Nest can run, such as a pipe. */
  open(): void {
    for (const route of this.routes.routes) this.guards.set(route, declaredGuards(route, this.moduleRef));
  }

  /** Answers a request to the registry. For a request to the host app, it does nothing and returns false. */
  take(request: IncomingMessage, response: ServerResponse): boolean {
    const context = this.urls.contextFor(request, response);
    if (!context) return false;
    attachContext(context);
    const { route } = context;
    if (route) this.run(new DirectExecution(context, route), this.guards.get(route)!);
    else this.unknownPaths.answer(context);
    return true;
  }

  /** This is not an async function, because a promise for each heartbeat would show in the benchmark. */
  private run(execution: DirectExecution, guards: readonly CanActivate[]): void {
    const { context, route } = execution;
    try {
      for (let at = 0; at < guards.length; at++) {
        const verdict = guards[at]!.canActivate(execution);
        if (verdict === true) continue;
        void this.runAfter(verdict, execution, guards.slice(at + 1));
        return;
      }
      const reply = route.handler.call(route.controller, { context });
      if (reply instanceof Promise)
        reply.then((ready) => context.send(ready)).catch((error: unknown) => sendError(context, error));
      else context.send(reply);
    } catch (error) {
      sendError(context, error);
    }
  }

  /** Waits for a guard that has not said yes at once, and goes on with the `remaining` guards if it does. */
  private async runAfter(
    verdict: Verdict,
    execution: DirectExecution,
    remaining: readonly CanActivate[],
  ): Promise<void> {
    try {
      const isAllowed = await (isObservable(verdict)
        ? lastValueFrom(verdict, { defaultValue: false })
        : verdict);
      if (isAllowed) this.run(execution, remaining);
      else execution.context.send(FORBIDDEN);
    } catch (error) {
      sendError(execution.context, error);
    }
  }
}
