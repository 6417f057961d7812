import { EventEmitter } from 'node:events';
import { Writable } from 'node:stream';
import { finalize, isObservable, Observable } from 'rxjs';
import type { Clock } from '#common';
import { BAGGAGE, laneInBaggage } from '../balancing/lanes/baggage.js';
import type { LaneContext, LaneRequest } from '../balancing/lanes/lane-context.js';
import type { MessageHandler } from '../internals/nest-microservices.js';
import { ServedRequest } from './served-request.js';

/** The members of a handler's argument that are read here, which are those of a gRPC call or of Nest's `TcpContext`. */
interface Carrier {
  readonly cancelled?: boolean;
  readonly metadata?: { get?(key: string): unknown[] };
  getMetadata?(): Record<string, unknown> | undefined;
}

/**
 * Wraps the handler of a gRPC or TCP microservice, with its guards and interceptors, so that it runs in the lane that
 * the call's baggage names. The wrapper is a proxy because Nest keeps properties on a handler function.
 */
export function servedInLane(context: LaneContext, clock: Clock, handler: MessageHandler): MessageHandler {
  return new Proxy(handler, {
    apply: (target, self, args: unknown[]): unknown => {
      const call = args.find((arg): arg is EventEmitter & Carrier => arg instanceof EventEmitter);
      const lane = laneInBaggage(
        call
          ? call.metadata?.get?.(BAGGAGE).join(',')
          : (args[1] as Carrier | undefined)?.getMetadata?.()?.[BAGGAGE],
      );
      if (!lane) return context.serve(undefined, () => Reflect.apply(target, self, args));
      const request = new ServedRequest(lane, clock);
      if (call) emitWithin(context, request, call);
      call?.once('cancelled', () => request.abandon());
      if (call !== args[0])
        return follow(
          context,
          request,
          call,
          context.serve(request, () => Reflect.apply(target, self, args)),
        );
      // A `@GrpcStreamCall` handler returns at once, and answers through its callback or else through the stream.
      if (call instanceof Writable) call.once('finish', request.end).once('cancelled', request.end);
      const answering = args.map((arg) =>
        typeof arg === 'function' ? endingAfter(request, arg as MessageHandler) : arg,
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

function endingAfter(request: ServedRequest, callback: MessageHandler): MessageHandler {
  return (...args) => {
    request.end();
    return callback(...args);
  };
}

/**
 * Ends the lane when the handler's result is complete or is no longer wanted. Nest subscribes to an observable outside
 * of the handler, and may never do so if the call has been cancelled.
 */
function follow(
  context: LaneContext,
  request: ServedRequest,
  call: Carrier | undefined,
  result: unknown,
): unknown {
  if (result instanceof Promise) {
    result.catch(request.end);
    return result.then((value) => follow(context, request, call, value));
  }
  if (!isObservable(result) || call?.cancelled) request.end();
  if (!isObservable(result)) return result;
  const ending = result.pipe(finalize(request.end));
  return new Observable((subscriber) => context.serve(request, () => ending.subscribe(subscriber)));
}
