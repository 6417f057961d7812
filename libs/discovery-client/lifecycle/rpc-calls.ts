import { Stream } from 'node:stream';
import { defer, finalize, isObservable, tap } from 'rxjs';
import type { Clock } from '#common';
import type { MessageHandler } from '../internals/nest-microservices.js';
import { SILENCE_MS } from './subscriptions.js';

/** A call that one of the app's microservice handlers is working on. */
export interface IncomingRpc {
  /** The monotonic time at which the handler's observable last emitted a value. It is absent until the first value. */
  emittedAt?: number;
}

/** Keeps track of the calls in flight in a group of microservice handlers. */
export class RpcCalls {
  private readonly open = new Set<IncomingRpc>();

  constructor(private readonly clock: Clock) {}

  /** Returns the open calls, apart from streams that have fallen silent, which are subscriptions that may never end. */
  inFlight(): IncomingRpc[] {
    const now = this.clock.monotonicMs();
    return [...this.open].filter(({ emittedAt = now }) => now - emittedAt < SILENCE_MS);
  }

  /**
   * Wraps `handler` so that a call counts as open while the promise or observable that it returns, or the gRPC stream
   * that it is given, has not ended. The wrapper is a proxy because Nest keeps properties on a handler function.
   */
  track(handler: MessageHandler): MessageHandler {
    return new Proxy(handler, {
      apply: (target, self, args: unknown[]): unknown => {
        if (args[0] instanceof Stream) this.followStream(args[0]);
        return this.followResult(Reflect.apply(target, self, args));
      },
    });
  }

  private followStream(stream: Stream): void {
    const call = this.begin();
    const end = (): boolean => this.open.delete(call);
    stream.once('close', end).once('cancelled', end);
  }

  private followResult(result: unknown): unknown {
    if (result instanceof Promise) {
      const call = this.begin();
      // An async handler may resolve with an observable, which is then followed in turn.
      return result.then((value) => this.followResult(value)).finally(() => this.open.delete(call));
    }
    if (!isObservable(result)) return result;
    return defer(() => {
      const call = this.begin();
      return result.pipe(
        tap(() => {
          call.emittedAt = this.clock.monotonicMs();
        }),
        finalize(() => this.open.delete(call)),
      );
    });
  }

  private begin(): IncomingRpc {
    const call: IncomingRpc = {};
    this.open.add(call);
    return call;
  }
}
