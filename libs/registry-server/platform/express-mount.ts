import type { IncomingMessage, ServerResponse } from 'node:http';
import { Injectable } from '@nestjs/common';
import type { AbstractHttpAdapter } from '@nestjs/core';
import { hasBody } from '../http/body-reader.js';
import { isDecodable, originIn } from '../http/paths.js';
import { RegistryUrls } from '../http/registry-urls.js';
import { type Alias, attachContext, attachedContext } from '../http/request-context.js';
import { RouteTable } from '../http/route-table.js';
import { ExpressLayers, markBodyAsRead, type Middleware, type Next } from '../internals/express.js';
import { NotFoundHook } from '../internals/nest-routing.js';
import { Intake } from '../security/intake.guard.js';
import { UnknownPaths } from './unknown-paths.js';

/**
 * Fits the registry into an Express app. A request passes through the app once, in this order:
 *
 * 1. `prepare`, which normalises the URL (see `RegistryUrls.usualUrl`) and takes a body before the app's parsers can.
 * 2. The app's middleware, and the routes that Nest has mounted. The registry's controllers answer here.
 * 3. The aliases such as `/actuator/health`, and the answer to unknown paths below `/eureka`.
 * 4. Whatever other modules mount later, such as a single-page app that takes every path.
 * 5. The aliases of the dashboard's pages, and Nest's own 404.
 */
@Injectable()
export class ExpressMount {
  constructor(
    private readonly urls: RegistryUrls,
    private readonly routes: RouteTable,
    private readonly intake: Intake,
    private readonly unknownPaths: UnknownPaths,
  ) {}

  /** Call this in `onModuleInit`, when Nest has mounted the routes. */
  mount(adapter: AbstractHttpAdapter): NotFoundHook {
    const layers = ExpressLayers.of(adapter.getInstance<object>());
    if (!layers) throw new Error('RegistryServerModule does not work with this version of Express.');
    this.refuseMountsOnV2(layers);
    layers.useFirst(this.prepare.bind(this));
    adapter.use(this.serveAliases('endpoint', layers));
    adapter.use(this.answerUnknownPath.bind(this));
    return new NotFoundHook(adapter, (nestHandler) => {
      adapter.use(this.serveAliases('page', layers));
      return nestHandler;
    });
  }

  private prepare(request: IncomingMessage, response: ServerResponse, next: Next): void {
    const context = this.urls.contextFor(request, response);
    if (!context) return next();
    // Express would fail on a path with a broken percent escape when it decodes the parameters, and send its own error.
    if (!isDecodable(context.rawPath)) return this.unknownPaths.answer(context);
    attachContext(context);
    if (!context.route) return next();
    // Express has already noted whether the URL starts with `http://host`, and relies on that part staying in place.
    request.url = originIn(request.url!) + this.urls.usualUrl(context);
    if (!hasBody(request)) return next();
    markBodyAsRead(request);
    void this.intake.takeBeforeParsers(context, next);
  }

  /**
   * `prepare` takes `/v2` out of the URL, so middleware that is mounted on it would never run. That middleware may be
   * what locks the registry, so the app does not start.
   */
  private refuseMountsOnV2(layers: ExpressLayers): void {
    const { root } = this.urls;
    // What also matches the usual spelling still runs. What matches any word in place of `eureka` or `v2`, such as
    // `/:tenant/v2`, was not meant for the registry.
    const harmless = [root, `${root}/other`, root.replace(/eureka$/, 'other/v2')];
    const route = this.routes.routes.find(({ path }) =>
      layers.hasOnlyAt(
        `${root}/v2/${path}`,
        harmless.map((prefix) => `${prefix}/${path}`),
      ),
    );
    if (!route) return;
    throw new Error(
      `The app has middleware or a route for ${root}/v2/${route.path}, which would never run. ` +
        `Remove /v2 from its path: what is mounted below ${root} also gets the requests for ${root}/v2.`,
    );
  }

  private serveAliases(kind: Alias['kind'], layers: ExpressLayers): Middleware {
    return (request, response, next) => {
      const context = attachedContext(request);
      if (context?.alias?.kind !== kind) return next();
      layers.forward(request, response, this.urls.aliasedUrl(context), next);
    };
  }

  private answerUnknownPath(request: IncomingMessage, _response: ServerResponse, next: Next): void {
    const context = attachedContext(request);
    if (context && !context.alias) this.unknownPaths.answer(context);
    else next();
  }
}
