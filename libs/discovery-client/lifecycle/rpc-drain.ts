import { Stream } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { MetadataScanner, type ModulesContainer } from '@nestjs/core';
import { defer, finalize, isObservable, tap } from 'rxjs';
import { SILENCE_MS, waitWhile } from './http-drain.js';
import { TRANSPORTS_WITH_PORT } from './rpc-listeners.js';

/** Of @nestjs/microservices, which is optional. */
const PATTERN_METADATA = 'microservices:pattern';
/** A transport writes the reply after the handler has ended, and does not say when. */
const REPLY_MS = 50;

type Handler = (...args: unknown[]) => unknown;

interface RpcServer {
  readonly transportId?: unknown;
  addHandler?(pattern: unknown, handler: Handler, ...rest: unknown[]): void;
  close(): unknown;
}

interface Call {
  /** When it last gave a value, if it is a stream. */
  emittedAt?: number;
}

/** Every app in the process shares a controller's class, which is therefore wrapped only once. */
const callsByPrototype = new WeakMap<object, Set<Call>>();

/** Knows the microservice calls in flight, which Nest cuts when it closes. Create it before any microservice. */
export class RpcDrain {
  hasPort: boolean = false;
  private readonly callSets: Set<Call>[] = [];

  /** `beforeClose` holds up a transport with a port: a microservice's `close()` closes that before any hook. */
  constructor(modules: ModulesContainer, beforeClose: () => Promise<void> | undefined) {
    if (typeof modules.getRpcTargetRegistry === 'function')
      modules.getRpcTargetRegistry<RpcServer>().subscribe((server) => this.watchServer(server, beforeClose));
    else
      for (const { controllers } of modules.values())
        for (const { metatype } of controllers.values()) this.watchController(metatype?.prototype as object);
  }

  /**
   * Waits for the calls in flight. A transport cannot refuse further ones, so those get `graceMs` in all.
   * Resolves with the number of calls that outlasted `timeoutMs`.
   */
  async finish(graceMs: number, timeoutMs: number): Promise<number> {
    if (this.callSets.length === 0) return 0;
    const graceEndsAt = performance.now() + graceMs;
    const current = new Set(this.calls());
    const awaited = (): Call[] =>
      this.calls().filter((call) => current.has(call) || performance.now() < graceEndsAt);
    await waitWhile(() => awaited().length > 0, timeoutMs);
    const unfinished = awaited().length;
    await sleep(REPLY_MS);
    return unfinished;
  }

  private calls(): Call[] {
    const now = performance.now();
    return this.callSets
      .flatMap((set) => [...set])
      .filter(({ emittedAt = now }) => now - emittedAt < SILENCE_MS);
  }

  private watchServer(server: RpcServer, beforeClose: () => Promise<void> | undefined): void {
    const [addHandler, close] = [server.addHandler?.bind(server), server.close.bind(server)];
    if (!addHandler) return;
    const calls = new Set<Call>();
    this.callSets.push(calls);
    server.addHandler = (pattern, handler, ...rest) => addHandler(pattern, counted(handler, calls), ...rest);
    if (!TRANSPORTS_WITH_PORT.has(server.transportId)) return;
    this.hasPort = true;
    server.close = () => beforeClose()?.then(close) ?? close();
  }

  /** Early releases of Nest 11 do not show a module its transports, so there the handlers themselves count. */
  private watchController(prototype: object): void {
    const methods = prototype as Record<string, Handler>;
    const names = new MetadataScanner()
      .getAllMethodNames(prototype)
      .filter((name) => Reflect.hasMetadata(PATTERN_METADATA, methods[name]!));
    if (names.length === 0) return;
    const known = callsByPrototype.get(prototype);
    const calls = known ?? new Set<Call>();
    callsByPrototype.set(prototype, calls);
    this.callSets.push(calls);
    this.hasPort = true;
    for (const name of known ? [] : names) {
      const method = methods[name]!;
      const value = counted(method, calls);
      for (const key of Reflect.getMetadataKeys(method))
        Reflect.defineMetadata(key, Reflect.getMetadata(key, method), value);
      Object.defineProperty(prototype, name, { value, writable: true, configurable: true });
    }
  }
}

/** Keeps an entry in `calls` while the handler's promise, its observable or a gRPC call's stream is open. */
function counted(handler: Handler, calls: Set<Call>): Handler {
  const open = (): [Call, () => void] => {
    const call: Call = {};
    calls.add(call);
    return [call, () => void calls.delete(call)];
  };
  const follow = (result: unknown): unknown => {
    if (result instanceof Promise) return result.then(follow).finally(open()[1]);
    if (!isObservable(result)) return result;
    return defer(() => {
      const [call, end] = open();
      return result.pipe(
        tap(() => (call.emittedAt = performance.now())),
        finalize(end),
      );
    });
  };
  return new Proxy(handler, {
    apply(target, self, args: unknown[]): unknown {
      if (args[0] instanceof Stream) {
        const [, end] = open();
        args[0].once('close', end).once('cancelled', end);
      }
      return follow(Reflect.apply(target, self, args));
    },
  });
}
