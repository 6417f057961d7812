import { EventEmitter } from 'node:events';
import { isObservable, Observable, tap } from 'rxjs';
import { BAGGAGE, laneInBaggage } from '../balancing/lanes/baggage.js';
import type { LaneContext, LaneRequest } from '../balancing/lanes/lane-context.js';
import type { MessageHandler } from '../internals/nest-microservices.js';

/** The members of a handler's argument that hold the baggage: a gRPC call's `metadata`, or those of Nest's `TcpContext`. */
interface Carrier {
  readonly metadata?: { get?(key: string): unknown[] };
  getMetadata?(): Record<string, unknown> | undefined;
}

/**
 * Wraps the handler of a gRPC or TCP microservice, with its guards and interceptors, so that it runs in the lane that
 * the call's baggage names. The wrapper is a proxy because Nest keeps properties on a handler function.
 */
export function servedInLane(context: LaneContext, handler: MessageHandler): MessageHandler {
  return new Proxy(handler, {
    apply: (target, self, args: unknown[]): unknown => {
      const call = args.find((arg): arg is EventEmitter & Carrier => arg instanceof EventEmitter);
      const lane = laneInBaggage(
        call
          ? call.metadata?.get?.(BAGGAGE).join(',')
          : (args[1] as Carrier | undefined)?.getMetadata?.()?.[BAGGAGE],
      );
      if (!lane) return context.serve(undefined, () => Reflect.apply(target, self, args));
      const request = new RpcInLane(context, lane);
      if (call) emitWithin(context, request, call);
      if (call !== args[0])
        return request.follow(context.serve(request, () => Reflect.apply(target, self, args)));
      // A `@GrpcStreamCall` handler returns at once, and answers through its callback or by ending the stream.
      call?.once('finish', request.end);
      const answering = args.map((arg) =>
        typeof arg === 'function' ? request.endingAfter(arg as MessageHandler) : arg,
      );
      return context.serve(request, () => Reflect.apply(target, self, answering));
    },
  });
}

/**
 * Makes the listeners of an incoming stream run as part of its request. Node would run them in the context of the
 * connection, so the lane would be lost in any code that goes on once the body has been read.
 */
export function emitWithin(context: LaneContext, request: LaneRequest, stream: EventEmitter): void {
  const emit = stream.emit.bind(stream);
  stream.emit = (event: string, ...args: unknown[]): boolean =>
    context.serve(request, () => emit(event, ...args));
}

class RpcInLane implements LaneRequest {
  private hasEnded = false;

  constructor(
    private readonly context: LaneContext,
    readonly lane: string,
  ) {}

  isOver(): boolean {
    return this.hasEnded;
  }

  /** Ends the lane after this turn of the event loop, so that it covers a call which the handler has not waited for. */
  readonly end = (): void => {
    setImmediate(() => {
      this.hasEnded = true;
    });
  };

  endingAfter(callback: MessageHandler): MessageHandler {
    return (...args) => {
      this.end();
      return callback(...args);
    };
  }

  /** Ends the lane when the handler's result is complete. Nest subscribes to an observable outside of the handler. */
  follow(result: unknown): unknown {
    if (result instanceof Promise) {
      result.catch(this.end);
      return result.then((value) => this.follow(value));
    }
    if (!isObservable(result)) {
      this.end();
      return result;
    }
    const ending = result.pipe(tap({ complete: this.end, error: this.end }));
    return new Observable((subscriber) => this.context.serve(this, () => ending.subscribe(subscriber)));
  }
}
