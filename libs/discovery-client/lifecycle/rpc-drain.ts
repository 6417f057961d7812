import type { ModulesContainer } from '@nestjs/core';
import type { Clock, Log } from '#common';
import {
  messageControllersIn,
  type MicroserviceServer,
  watchMicroservices,
  wrapMessageMethods,
} from '../internals/nest-microservices.js';
import { type IncomingRpc, RpcCalls } from './rpc-calls.js';
import { waitWhile } from './waiting.js';

/** A transport writes the reply after the handler has ended, and does not say when it has. The drain allows this long. */
const REPLY_MS = 50;

/** All apps in a process share a controller's class, so its methods are wrapped once, and the apps share the count. */
const callsByController = new WeakMap<object, RpcCalls>();

/**
 * Waits for the app's microservice calls, which Nest would cut when it closes. Create it before any microservice is
 * started, because it counts the calls by wrapping their handlers.
 */
export class RpcDrain {
  /** Whether a microservice may be listening on a port of its own (TCP or gRPC), rather than reading from a broker. */
  hasPort: boolean = false;
  private readonly groups: RpcCalls[] = [];

  constructor(
    modules: ModulesContainer,
    private readonly clock: Clock,
    log: Log,
    /**
     * Is called when Nest closes a microservice's port, which stays open until the returned promise resolves. An app
     * made by `createMicroservice` needs this, because its `close()` closes the port before it runs any hook.
     */
    private readonly beforeClose: () => Promise<void> | undefined,
  ) {
    const seesServers = watchMicroservices(modules, log, (server) => this.watchServer(server));
    // Before 11.1.4, Nest does not show a module the servers, so the controllers' own methods are wrapped instead.
    if (!seesServers) for (const prototype of messageControllersIn(modules)) this.watchController(prototype);
  }

  /**
   * Waits for the calls that are in flight now. A transport cannot refuse new calls, so those are waited for only during
   * the first `graceMs`. Resolves with the number of calls that were still in flight after `timeoutMs`.
   */
  async finish(graceMs: number, timeoutMs: number): Promise<number> {
    if (this.groups.length === 0) return 0;
    const { clock } = this;
    const graceEndsAt = clock.monotonicMs() + graceMs;
    const current = new Set(this.inFlight());
    const awaited = (): IncomingRpc[] =>
      this.inFlight().filter((call) => current.has(call) || clock.monotonicMs() < graceEndsAt);
    await waitWhile(clock, () => awaited().length > 0, timeoutMs);
    const unfinished = awaited().length;
    await clock.sleep(REPLY_MS);
    return unfinished;
  }

  private inFlight(): IncomingRpc[] {
    return this.groups.flatMap((calls) => calls.inFlight());
  }

  private watchServer(server: MicroserviceServer): void {
    const calls = new RpcCalls(this.clock);
    if (!server.wrapHandlers((handler) => calls.track(handler))) return;
    this.groups.push(calls);
    if (!server.portKind) return;
    this.hasPort = true;
    server.delayClose(this.beforeClose);
  }

  private watchController(prototype: object): void {
    if (!callsByController.has(prototype)) {
      const calls = new RpcCalls(this.clock);
      callsByController.set(prototype, calls);
      wrapMessageMethods(prototype, (handler) => calls.track(handler));
    }
    this.groups.push(callsByController.get(prototype)!);
    // A controller does not say which transport serves it. If it is wrongly taken to have a port, the app only waits
    // for callers needlessly when it stops.
    this.hasPort = true;
  }
}
