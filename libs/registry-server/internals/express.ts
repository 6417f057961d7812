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

/** The two things that the registry does to an Express app for which Express has no public method. */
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

  /**
   * Routes a request that nothing has answered again, under `url`. The request passes only the middleware and routes
   * that match the new path and not the old one, so that middleware on either path applies to it, and none runs twice.
   */
  forward(request: IncomingMessage, response: ServerResponse, url: string, next: Next): void {
    const from = pathIn(request.url ?? '');
    const to = pathIn(url);
    const stack = this.router.stack.filter((layer) => layer.match(to) && !layer.match(from));
    request.url = url;
    (Object.create(this.router, { stack: { value: stack } }) as Router).handle(request, response, next);
  }
}

/** Returns the path of a request's URL, without the query, and without the scheme and host that it may start with. */
function pathIn(url: string): string {
  return url.replace(/^https?:\/\/[^/?#]*/i, '').split('?', 1)[0]!;
}
