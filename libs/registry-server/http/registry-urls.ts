import type { IncomingMessage, ServerResponse } from 'node:http';
import { Injectable } from '@nestjs/common';
import { Readiness } from '../registry/readiness.js';
import { HttpSettings } from '../settings/http-settings.js';
import { Deployment } from '../settings/settings.module.js';
import {
  contextPathOf,
  decodeUnreserved,
  isDecodable,
  isWithin,
  originIn,
  pathOf,
  segmentsOf,
} from './paths.js';
import { type Alias, type Location, RequestContext } from './request-context.js';
import { RouteTable } from './route-table.js';

/**
 * Tells the registry's requests from those of the app that it is embedded in, and normalises their URLs. Eureka's
 * clients spell one URL in several ways: with `/v2`, with repeated slashes and with a slash at the end.
 */
@Injectable()
export class RegistryUrls {
  /** The path below which the controllers are mounted: `/eureka`, after the context path if there is one. */
  readonly root: string;
  private readonly rootSegments: readonly string[];

  constructor(
    settings: HttpSettings,
    private readonly routes: RouteTable,
    private readonly deployment: Deployment,
    private readonly readiness: Readiness,
  ) {
    this.root = `${contextPathOf(settings)}/eureka`;
    this.rootSegments = segmentsOf(this.root);
  }

  /** Returns a new context for a request to the registry, and `undefined` for one to the app that embeds it. */
  contextFor(request: IncomingMessage, response: ServerResponse): RequestContext | undefined {
    const location = this.locate(request);
    if (!location) return undefined;
    const route = this.routes.find(request.method, location.segments);
    return new RequestContext(request, response, location, route, this.readiness);
  }

  /**
   * Parses the URL of a request to the registry. Returns `undefined` for a request to the app that the registry is
   * embedded in. In the standalone server, every request counts as the registry's.
   */
  locate({ url = '', method }: Pick<IncomingMessage, 'url' | 'method'>): Location | undefined {
    const { standalone } = this.deployment;
    // A CORS preflight is left to the app that embeds the registry, whose settings decide which pages may call.
    if (method === 'OPTIONS' && !standalone) return undefined;

    const target = url.slice(originIn(url).length);
    const queryAt = target.indexOf('?');
    const rawPath = queryAt < 0 ? target : target.slice(0, queryAt);
    const rawQuery = queryAt < 0 ? '' : target.slice(queryAt + 1);
    const parts = segmentsOf(rawPath);
    const below = this.belowRoot(parts);
    if (below) return { rawPath, rawQuery, segments: decoded(below, rawPath), alias: undefined };

    const alias = this.aliasAt(method, parts, rawPath);
    return alias || standalone ? { rawPath, rawQuery, segments: alias?.target ?? [], alias } : undefined;
  }

  /**
   * Returns the URL in the spelling that routes and middleware are mounted at. `/eureka/v2//apps/` becomes
   * `/eureka/apps`, and `//actuator/health/` becomes `/actuator/health`.
   */
  usualUrl({ rawPath, rawQuery, alias }: Location): string {
    const parts = segmentsOf(rawPath);
    const below = this.belowRoot(parts);
    if (below) return withQuery(this.root + decodeUnreserved(pathOf(below)), rawQuery);
    // The path of a page keeps a slash at its end, since the app may serve a folder of static files there.
    const keepsSlash = alias?.kind === 'page' && parts.length > 0 && rawPath.endsWith('/');
    return withQuery(decodeUnreserved(pathOf(parts)) + (keepsSlash ? '/' : ''), rawQuery);
  }

  /** Returns the URL of the route that an alias stands for, such as `/eureka/muster/health`. */
  aliasedUrl({ segments, rawQuery }: Location): string {
    return withQuery(this.root + pathOf(segments), rawQuery);
  }

  private aliasAt(method: string | undefined, parts: readonly string[], rawPath: string): Alias | undefined {
    const listed = method === 'GET' || method === 'HEAD' ? this.routes.aliases.get(pathOf(parts)) : undefined;
    if (listed) return listed;
    const tree = this.routes.aliasTrees.find(({ root }) => isWithin(root, parts));
    if (!tree) return undefined;
    const rest = decoded(parts.slice(tree.root.length), rawPath);
    const target = tree.targetOf(method, rest);
    return target && { target, kind: 'endpoint', rest };
  }

  /** Returns the segments that follow `/eureka` or `/eureka/v2`, and `undefined` for a path that is elsewhere. */
  private belowRoot(parts: readonly string[]): readonly string[] | undefined {
    const { rootSegments } = this;
    if (!isWithin(rootSegments, parts)) return undefined;
    return parts.slice(rootSegments.length + (parts[rootSegments.length] === 'v2' ? 1 : 0));
  }
}

/** Percent-decodes the segments. A path with a broken escape gets no segments, so that it matches no route. */
function decoded(segments: readonly string[], rawPath: string): readonly string[] {
  if (!rawPath.includes('%')) return segments;
  return isDecodable(rawPath) ? segments.map(decodeURIComponent) : [];
}

function withQuery(path: string, rawQuery: string): string {
  return rawQuery ? `${path}?${rawQuery}` : path;
}
