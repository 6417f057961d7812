import type { IncomingMessage, ServerResponse } from 'node:http';
import { Injectable, RequestMethod, type Type } from '@nestjs/common';
import { METHOD_METADATA, PATH_METADATA } from '@nestjs/common/constants.js';
import { Readiness } from '../registry/readiness.js';
import { Deployment } from '../settings/settings.module.js';
import { HttpSettings } from '../settings/http-settings.js';
import { NOT_FOUND, type Reply, textReply } from './reply.js';
import { RequestContext, type Route } from './request-context.js';
import { ACCESS, type Access } from './route.decorators.js';

const ABSOLUTE_FORM = /^https?:\/\/[^/]*/i;

/**
 * The controllers' routes, read from their decorators. Nest's routers know one spelling of a path, and Eureka's
 * clients use several: with `/v2`, and with repeated slashes.
 */
@Injectable()
export class RouteTable {
  readonly routes: Route[] = [];
  /** Empty, or with a slash at its start only. */
  readonly contextPath: string;
  /** By full path: the segments of the route that is served there. */
  readonly aliases: Map<string, readonly string[]> = new Map();
  /** Controllers whose feature is switched off. */
  readonly disabled: Set<Type> = new Set();
  private readonly prefix: readonly string[];
  private readonly byLength: Route[][] = [];

  constructor(
    settings: HttpSettings,
    private readonly deployment: Deployment,
    private readonly readiness: Readiness,
  ) {
    this.prefix = segmentsOf(`${settings.contextPath}/eureka`);
    this.contextPath = pathOf(this.prefix).slice(0, -'/eureka'.length);
  }

  /** As in Express, the earlier of two routes that match wins. */
  add(controller: object): void {
    const type = controller.constructor as Type<Record<string, Route['handler']>>;
    for (const name of this.disabled.has(type) ? [] : Object.getOwnPropertyNames(type.prototype)) {
      const handler = (controller as InstanceType<typeof type>)[name]!;
      const method = RequestMethod[Reflect.getMetadata(METHOD_METADATA, handler) as RequestMethod];
      const access = (Reflect.getMetadata(ACCESS, handler) ?? Reflect.getMetadata(ACCESS, type)) as
        Access | undefined;
      if (!method || !access) continue;
      const parts = [type, handler].map((part) => Reflect.getMetadata(PATH_METADATA, part) as string);
      const segments = segmentsOf(parts.join('/')).slice(1);
      const route = { method, path: segments.join('/'), segments, access, controller, handler };
      this.routes.push(route);
      (this.byLength[segments.length] ??= []).push(route);
    }
  }

  /** Serves the route `target` at `path` too, below the context path, unless the host answers there. */
  alias(path: string, target: string): void {
    this.aliases.set(pathOf(segmentsOf(`${this.contextPath}/${path}`)), segmentsOf(target));
  }

  /** `undefined` for a request that is the host's, as a CORS preflight is. */
  match(request: IncomingMessage, response: ServerResponse): RequestContext | undefined {
    const sent = request.url ?? '';
    const url = sent.startsWith('/') ? sent : sent.replace(ABSOLUTE_FORM, '');
    const queryAt = url.indexOf('?');
    const path = queryAt < 0 ? url : url.slice(0, queryAt);
    const method = request.method === 'HEAD' ? 'GET' : request.method;
    const segments = this.locate(path, method);
    if (!this.deployment.standalone && (!segments || method === 'OPTIONS')) return undefined;
    const route =
      segments && this.byLength[segments.length]?.find((it) => it.method === method && fits(it, segments));
    const query = queryAt < 0 ? '' : url.slice(queryAt + 1);
    return new RequestContext(request, response, route, segments ?? [], path, query, this.readiness);
  }

  /** The paths that lead from the one that was sent to the one at which Nest has mounted the route. */
  spellingsOf({ rawPath, route }: RequestContext): string[] {
    if (!route) return [];
    const sent = segmentsOf(rawPath);
    const below = route.segments.map((part, at, { length }) =>
      part[0] === ':' ? sent.at(at - length)! : part,
    );
    return [...new Set([pathOf(sent), pathOf([...this.prefix, ...below])])];
  }

  /** The answer to a request that matches no route. */
  notFound({ segments, rawPath }: RequestContext): Reply {
    const methods = new Set(
      this.byLength[segments.length]?.filter((it) => fits(it, segments)).map((it) => it.method),
    );
    const allow = ['GET', 'POST', 'PUT', 'DELETE'].filter((method) => methods.has(method)).join(', ');
    if (allow) return { status: 405, headers: { allow } };
    return isDecodable(rawPath) ? NOT_FOUND : textReply(400, 'The path is not percent-encoded UTF-8');
  }

  private locate(path: string, method: string | undefined): readonly string[] | undefined {
    const { prefix } = this;
    const parts = segmentsOf(path);
    if (!prefix.every((part, at) => parts[at] === part))
      return method === 'GET' ? this.aliases.get(pathOf(parts)) : undefined;
    const below = parts.slice(prefix.length + (parts[prefix.length] === 'v2' ? 1 : 0));
    if (!path.includes('%')) return below;
    return isDecodable(path) ? below.map(decodeURIComponent) : [];
  }
}

export function isDecodable(text: string): boolean {
  try {
    decodeURIComponent(text);
    return true;
  } catch {
    return false;
  }
}

function fits(route: Route, segments: readonly string[]): boolean {
  return route.segments.every((part, at) => part === segments[at] || part[0] === ':');
}

function pathOf(segments: readonly string[]): string {
  return `/${segments.join('/')}`;
}

function segmentsOf(path: string): string[] {
  const segments: string[] = [];
  for (let from = 0, to; from < path.length; from = to + 1) {
    to = path.indexOf('/', from);
    if (to < 0) to = path.length;
    if (to > from) segments.push(path.slice(from, to));
  }
  return segments;
}
