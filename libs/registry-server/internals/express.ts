// Express can only append middleware, and cannot say which middleware a path has. Its router keeps both facts in
// `stack`, a list of layers that it does not document.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { Logger } from '@nestjs/common';
import { PrivatePart } from '#common';

export type Next = (error?: unknown) => void;
export type Middleware = (request: IncomingMessage, response: ServerResponse, next: Next) => void;

interface Router {
  readonly stack: { match(path: string): unknown }[];
  use(middleware: Middleware): void;
  handle: Middleware;
}

const STACK = new PrivatePart(
  'Express',
  'the layers of its router',
  "The registry cannot keep its requests from the app's body parsers, so it does not start.",
);

/** The things that the registry does to an Express app for which Express has no public method. */
export class ExpressLayers {
  private constructor(private readonly router: Router) {}

  /**
   * `app` is an Express app, or a bare router. This warns and returns `undefined` if the router's undocumented `stack`
   * or `handle` is not as expected.
   */
  static of(app: object): ExpressLayers | undefined {
    const router = ((app as { router?: object }).router ?? app) as Partial<Router>;
    const isKnown =
      Array.isArray(router.stack) &&
      router.stack.every((layer) => typeof layer.match === 'function') &&
      typeof router.handle === 'function';
    return STACK.check(isKnown, new Logger('RegistryServer'))
      ? new ExpressLayers(router as Router)
      : undefined;
  }

  /** Mounts `middleware` ahead of all that the app has mounted so far, whose order stays as it is. */
  useFirst(middleware: Middleware): void {
    this.router.use(middleware);
    this.router.stack.unshift(this.router.stack.pop()!);
  }

  /** Whether the app has any middleware or route that matches `path` and does not match `otherPath`. */
  hasOnlyAt(path: string, otherPath: string): boolean {
    return this.layersOnlyAt(path, otherPath).length > 0;
  }

  /**
   * Routes a request that nothing has answered again, under `url`. The request passes only the middleware and routes
   * that match the new path and not the old one, so that middleware which is mounted on either path applies to it, and none runs twice.
   */
  forward(request: IncomingMessage, response: ServerResponse, url: string, next: Next): void {
    const stack = this.layersOnlyAt(pathIn(url), pathIn(request.url ?? ''));
    request.url = url;
    (Object.create(this.router, { stack: { value: stack } }) as Router).handle(request, response, next);
  }

  private layersOnlyAt(path: string, otherPath: string): Router['stack'] {
    return this.router.stack.filter((layer) => layer.match(path) && !layer.match(otherPath));
  }
}

/**
 * Tells body-parser 1 to leave a request alone, through its private flag. Version 2 needs no flag, since it skips a
 * request that has been read. There is no check, because version 1 no longer changes.
 */
export function markBodyAsRead(request: IncomingMessage): void {
  Object.assign(request, { _body: true });
}

/** Returns the path of a request's URL, without the query, and without the scheme and host that it may start with. */
function pathIn(url: string): string {
  return url.replace(/^https?:\/\/[^/?#]*/i, '').split('?', 1)[0]!;
}
