import { Injectable, type Type } from '@nestjs/common';
import { declaredRoutes } from '../internals/nest-metadata.js';
import { HttpSettings } from '../settings/http-settings.js';
import { contextPathOf, pathOf, segmentsOf } from './paths.js';
import type { Alias, AliasTree, Route } from './request-context.js';
import { accessOf } from './route.decorators.js';

/**
 * The routes of the registry's controllers, read from their decorators, and the second paths (aliases) at which some of
 * them are served, such as `/actuator/health`.
 */
@Injectable()
export class RouteTable {
  readonly routes: Route[] = [];
  /** The aliases by their whole path, which includes the context path. */
  readonly aliases: Map<string, Alias> = new Map();
  /** A path that is in `aliases`, or below `/eureka`, is never looked for in these. */
  readonly aliasTrees: AliasTree[] = [];
  /** The controllers whose feature is switched off. Their routes are left out, so they answer 404. */
  readonly disabled: Set<Type> = new Set();
  private readonly bySegmentCount: Route[][] = [];

  constructor(private readonly settings: HttpSettings) {}

  /**
   * Adds a controller's routes, unless it is in `disabled`. Throws if neither a handler nor its controller has
   * `@Requires`, since a route must say who may use it.
   */
  add(controller: object): void {
    const type = controller.constructor as Type;
    if (this.disabled.has(type)) return;
    for (const { name, method, path } of declaredRoutes(type)) {
      const handler = Reflect.get(controller, name) as Route['handler'];
      const access = accessOf(type, handler);
      if (!access) throw new Error(`${type.name}.${name} needs @Requires(), to say which role may call it.`);
      // Every controller's path starts with `eureka`, and a route's path is what follows that.
      const segments = segmentsOf(path).slice(1);
      const route = { method, path: segments.join('/'), segments, access, controller, name, handler };
      this.routes.push(route);
      this.bySegmentCount[segments.length] = [...(this.bySegmentCount[segments.length] ?? []), route];
    }
  }

  /**
   * Serves the GET route `target`, such as `muster/health`, at `path` too, which is below the context path but outside
   * `/eureka`. If the app that embeds the registry has its own route at `path`, that route wins. If `kind` is 'page',
   * so does a catch-all that serves the app's single-page app.
   */
  alias(path: string, target: string, kind: Alias['kind'] = 'endpoint'): void {
    const whole = pathOf(segmentsOf(`${contextPathOf(this.settings)}/${path}`));
    this.aliases.set(whole, { target: segmentsOf(target), kind });
  }

  /** Finds a route without the help of Express or Fastify. As in Express, the earlier of two that match wins. */
  find(method: string | undefined, segments: readonly string[]): Route | undefined {
    const wanted = method === 'HEAD' ? 'GET' : method;
    return this.bySegmentCount[segments.length]?.find(
      (route) => route.method === wanted && matches(route, segments),
    );
  }
}

function matches(route: Route, segments: readonly string[]): boolean {
  return route.segments.every((part, at) => part === segments[at] || part[0] === ':');
}
