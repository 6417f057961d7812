import type { IncomingMessage, ServerResponse } from 'node:http';
import {
  Controller,
  Req,
  RequestMapping,
  RequestMethod,
  Res,
  type Type,
  VERSION_NEUTRAL,
} from '@nestjs/common';
import type { Call } from './call.js';
import { NOT_FOUND, type Reply, writeReply } from './reply.js';

export type Method = 'GET' | 'POST' | 'PUT' | 'DELETE';

/** The role that a route needs once login is on. Only health is `open`; `withdraw` is `register` or `operate`. */
export type Access = 'open' | 'read' | 'register' | 'withdraw' | 'operate' | 'peer';

export interface RouteOptions {
  readonly access: Access;
  /** Which limit applies to the request's body. Without this the body is thrown away. */
  readonly body?: 'document' | 'batch';
}

export interface RouteDeclaration extends RouteOptions {
  readonly method: Method;
  /** Below `/eureka`, such as `apps/:app/:id`. Muster's own routes start with `muster/`. */
  readonly path: string;
  readonly handlerName: string;
}

export interface BoundRoute extends RouteDeclaration {
  /** The position of each parameter among the segments. */
  readonly params: ReadonlyMap<string, number>;
  readonly handle: (call: Call) => Reply | Promise<Reply>;
}

const declarations = new WeakMap<object, RouteDeclaration[]>();

/** The front door leaves here what a controller is to do once the host's middleware and guards have passed. */
export const admitted: WeakMap<IncomingMessage, () => void> = new WeakMap();

/** A controller of the registry: mounted under `/eureka` whatever versioning the host uses. */
export function Resource(): ClassDecorator {
  return Controller({ path: 'eureka', version: VERSION_NEUTRAL });
}

/**
 * Declares a method that takes a `Call` and returns a `Reply`. Nest gets a sibling that takes the raw request
 * and response, which keeps a host's pipes, interceptors and exception filters off the wire.
 */
export function Route(
  method: Method,
  path: string,
  options: RouteOptions,
): (target: object, key: string) => void {
  return (target, handlerName) => {
    const declared = declarations.get(target.constructor) ?? [];
    declarations.set(target.constructor, [...declared, { ...options, method, path, handlerName }]);

    const key = `${handlerName}Route`;
    const descriptor = {
      value(request: IncomingMessage, response: ServerResponse): void {
        // Express also matches spellings that the front door never checked, such as /EUREKA/APPS.
        const answer = admitted.get(request) ?? (() => writeReply(response, NOT_FOUND));
        answer();
      },
    };
    Object.defineProperty(target, key, descriptor);
    Req()(target, key, 0);
    Res()(target, key, 1);
    RequestMapping({ path, method: RequestMethod[method] })(target, key, descriptor);
  };
}

export function routesOf(controller: Type): readonly RouteDeclaration[] {
  return declarations.get(controller) ?? [];
}
