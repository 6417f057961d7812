import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Type } from '@nestjs/common';
import { Call } from './call.js';
import { type BoundRoute, type Method, routesOf } from './route.js';

type Handlers = Record<string, BoundRoute['handle']>;

interface Node {
  readonly literals: Map<string, Node>;
  parameter?: Node;
  readonly routes: Map<string, BoundRoute>;
}

const ABSOLUTE_FORM = /^https?:\/\/[^/]*/i;

/** Finds the route for any spelling of a path that Eureka's clients use. */
export class Router {
  readonly routes: BoundRoute[] = [];
  private readonly root: Node = newNode();
  private readonly context: readonly string[];
  private readonly aliases = new Map<string, readonly string[]>();

  constructor(contextPath: string) {
    this.context = segmentsOf(contextPath);
  }

  /** The full paths of the aliases. */
  get aliasPaths(): string[] {
    return [...this.aliases.keys()].map((alias) => `/${alias}`);
  }

  add(type: Type, controller: object): void {
    for (const declaration of routesOf(type)) {
      const params = new Map<string, number>();
      let node = this.root;
      for (const [index, part] of segmentsOf(declaration.path).entries()) {
        if (part.startsWith(':')) params.set(part.slice(1), index);
        const next = (part.startsWith(':') ? node.parameter : node.literals.get(part)) ?? newNode();
        if (part.startsWith(':')) node.parameter = next;
        else node.literals.set(part, next);
        node = next;
      }
      const handle = (controller as Handlers)[declaration.handlerName]!.bind(controller);
      const route = { ...declaration, params, handle };
      node.routes.set(route.method, route);
      this.routes.push(route);
    }
  }

  /**
   * Serves the route `target` at `path` too, which is below the context path but outside `/eureka`. Call it from
   * a constructor. A route of the host's at the same path wins.
   */
  alias(path: string, target: string): void {
    this.aliases.set([...this.context, ...segmentsOf(path)].join('/'), segmentsOf(target));
  }

  dropAlias(fullPath: string): void {
    this.aliases.delete(segmentsOf(fullPath).join('/'));
  }

  /** `undefined` when the path is not the registry's, unless it is to `claimAll`. */
  match(request: IncomingMessage, response: ServerResponse, claimAll: boolean): Call | undefined {
    const sent = request.url ?? '';
    const url = sent.startsWith('/') ? sent : sent.replace(ABSOLUTE_FORM, '');
    const queryAt = url.indexOf('?');
    const path = queryAt < 0 ? url : url.slice(0, queryAt);
    const method = request.method === 'HEAD' ? 'GET' : (request.method ?? '');
    const segments = this.locate(segmentsOf(path), method, path.includes('%'));
    if (!segments && !claimAll) return undefined;
    const route = segments && find(this.root, segments, 0, method);
    return new Call(
      request,
      response,
      route,
      segments ?? [],
      path,
      queryAt < 0 ? '' : url.slice(queryAt + 1),
    );
  }

  methodsAt(segments: readonly string[]): Method[] {
    return (['GET', 'POST', 'PUT', 'DELETE'] as const).filter((method) =>
      find(this.root, segments, 0, method),
    );
  }

  private locate(parts: string[], method: string, encoded: boolean): readonly string[] | undefined {
    const { context } = this;
    if (parts[context.length] !== 'eureka' || !context.every((part, index) => parts[index] === part)) {
      return method === 'GET' ? this.aliases.get(parts.join('/')) : undefined;
    }
    try {
      const below = parts.slice(context.length + (parts[context.length + 1] === 'v2' ? 2 : 1));
      return encoded ? below.map(decodeURIComponent) : below;
    } catch {
      return [];
    }
  }
}

function newNode(): Node {
  return { literals: new Map(), routes: new Map() };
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

function find(
  node: Node,
  segments: readonly string[],
  index: number,
  method: string,
): BoundRoute | undefined {
  const segment = segments[index];
  if (segment === undefined) return node.routes.get(method);
  const literal = node.literals.get(segment);
  const found = literal && find(literal, segments, index + 1, method);
  return found ?? (node.parameter && find(node.parameter, segments, index + 1, method));
}
