import type { ContextType, ExecutionContext, Type } from '@nestjs/common';
import type { RequestContext, Route } from '../http/request-context.js';

type HttpHost = ReturnType<ExecutionContext['switchToHttp']>;

/**
 * The `ExecutionContext` that a guard is given when `FastLane` runs it without Nest. It offers Node's own request and
 * response, as Nest does on Express.
 */
export class DirectExecution implements ExecutionContext, HttpHost {
  constructor(
    readonly context: RequestContext,
    readonly route: Route,
  ) {}

  getClass<T>(): Type<T> {
    return this.route.controller.constructor as Type<T>;
  }

  getHandler(): Function {
    return this.route.handler;
  }

  getType<T extends string = ContextType>(): T {
    return 'http' as T;
  }

  getArgs<T extends unknown[]>(): T {
    return [this.context.request, this.context.response] as T;
  }

  getArgByIndex<T>(index: number): T {
    return this.getArgs<T[]>()[index]!;
  }

  switchToHttp(): HttpHost {
    return this;
  }

  getRequest<T>(): T {
    return this.context.request as T;
  }

  getResponse<T>(): T {
    return this.context.response as T;
  }

  getNext<T>(): T {
    return undefined as T;
  }

  switchToRpc(): never {
    throw new Error('This is an HTTP request');
  }

  switchToWs(): never {
    throw new Error('This is an HTTP request');
  }
}
