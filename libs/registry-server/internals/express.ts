// Express can only append middleware, and cannot say which middleware a path has. Its router keeps both facts in
// `stack`, a list of layers that it does not document.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { Logger } from '@nestjs/common';
import { PrivatePart } from '#common';

export type Next = (error?: unknown) => void;
export type Middleware = (request: IncomingMessage, response: ServerResponse, next: Next) => void;

interface Layer {
  /** The middleware, which has a `stack` of its own if it is a router. */
  readonly handle: { readonly stack?: readonly Layer[] };
  /** Older versions of the router return `true` from `match`, and leave the part of the path that matched here. */
  readonly path?: string;
  match(path: string): { readonly path: string } | boolean;
}

interface Router {
  readonly stack: Layer[];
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

  /** Whether the app, or a router in it, has any middleware or route for `path` that it has for none of `otherPaths`. */
  hasOnlyAt(path: string, otherPaths: readonly string[]): boolean {
    const { stack } = this.router;
    const elsewhere = new Set(otherPaths.flatMap((other) => handlersAt(stack, other)));
    return handlersAt(stack, path).some((handler) => !elsewhere.has(handler));
  }

  /**
   * Routes a request that nothing has answered again, under `url`. The request passes only the middleware and routes
   * that match the new path and not the old one, so that middleware which is mounted on either path applies to it, and
   * none runs twice.
   */
  forward(request: IncomingMessage, response: ServerResponse, url: string, next: Next): void {
    const [from, to] = [pathIn(request.url ?? ''), pathIn(url)];
    const stack = this.router.stack.filter((layer) => layer.match(to) && !layer.match(from));
    request.url = url;
    (Object.create(this.router, { stack: { value: stack } }) as Router).handle(request, response, next);
  }
}

/** Returns the middleware and routes that match `path`, including those in nested routers. */
function handlersAt(stack: readonly Layer[], path: string): object[] {
  return stack.flatMap((layer) => {
    const match = layer.match(path);
    if (!match) return [];
    if (!Array.isArray(layer.handle.stack)) return [layer.handle];
    const mountPath = (match === true ? layer.path : match.path) ?? '';
    return handlersAt(layer.handle.stack, path.slice(mountPath.length) || '/');
  });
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
