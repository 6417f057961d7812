import { once } from 'node:events';
import type { IncomingHttpHeaders, ServerResponse } from 'node:http';
import { createServer, type Server } from 'node:https';
import type { AddressInfo } from 'node:net';

const KINDS = { services: 'Service', endpointslices: 'EndpointSlice', pods: 'Pod' };

export type Resource = keyof typeof KINDS;

export interface ApiObject {
  metadata: { name: string; namespace: string; labels: Record<string, string>; [field: string]: unknown };
  [field: string]: unknown;
}

export interface ApiCall {
  /** `check` is the periodic request with which a client finds out whether the server works. */
  verb: 'list' | 'watch' | 'check';
  resource: Resource;
  namespace: string | undefined;
  path: string;
  query: Record<string, string>;
  headers: IncomingHttpHeaders;
  response: ServerResponse;
}

/** Answers with a status and a JSON body. It returns true, so that a script can return its result. */
export function answer(
  { response }: ApiCall,
  status: number,
  body: unknown = {},
  headers: object = {},
): true {
  response.writeHead(status, { 'content-type': 'application/json', ...headers }).end(JSON.stringify(body));
  return true;
}

function selects({ namespace, query }: ApiCall, { metadata }: ApiObject): boolean {
  const labels = query['labelSelector']!.split(',').map((pair) => pair.split('='));
  const isInScope = (namespace ?? metadata.namespace) === metadata.namespace;
  return isInScope && labels.every(([key, value]) => metadata.labels[key!] === value);
}

/** A stand-in for the list and watch requests of Kubernetes, whose answers a test can replace to stage faults. */
export class ScriptedApiServer {
  readonly calls: ApiCall[] = [];
  readonly watches = new Set<ApiCall>();
  version = 100;
  pageSize = 500;
  /** Sees each request first, and returns true if it has dealt with it. Otherwise the request is served. */
  script: (call: ApiCall) => boolean = () => false;
  url = '';

  private readonly objects = new Map<string, ApiObject>();
  private history: { resource: Resource; version: number; type: string; object: ApiObject }[] = [];
  private readonly server: Server;

  constructor(identity: { key: string; cert: string }) {
    this.server = createServer(identity, ({ url, headers }, response) => {
      const { pathname: path, searchParams } = new URL(url!, this.url);
      const query = Object.fromEntries(searchParams);
      const verb = query['watch'] ? 'watch' : query['fieldSelector'] ? 'check' : 'list';
      const resource = path.split('/').at(-1) as Resource;
      const namespace = /namespaces\/([^/]+)/.exec(path)?.[1];
      const call: ApiCall = { verb, resource, namespace, path, query, headers, response };
      this.calls.push(call);
      if (!this.script(call)) this.serve(call);
    });
  }

  async start(): Promise<this> {
    await once(this.server.listen(0, '127.0.0.1'), 'listening');
    this.url = `https://127.0.0.1:${(this.server.address() as AddressInfo).port}`;
    return this;
  }

  async stop(): Promise<void> {
    this.server.close();
    this.cutConnections();
    await once(this.server, 'close');
  }

  cutConnections(): void {
    this.server.closeAllConnections();
  }

  callsOf(verb: ApiCall['verb'], resource?: Resource): ApiCall[] {
    return this.calls.filter((call) => call.verb === verb && call.resource === (resource ?? call.resource));
  }

  watchesOf(resource: Resource): ApiCall[] {
    return [...this.watches].filter((call) => call.resource === resource);
  }

  put(resource: Resource, object: ApiObject): void {
    this.objects.set(`${resource}/${object.metadata.namespace}/${object.metadata.name}`, object);
    this.record(resource, 'MODIFIED', object);
  }

  delete(resource: Resource, object: ApiObject): void {
    this.objects.delete(`${resource}/${object.metadata.namespace}/${object.metadata.name}`);
    this.record(resource, 'DELETED', object);
  }

  /** Makes changes of which no watch is ever told, so that only a list finds them. */
  unseen(change: () => void): void {
    const [watches, history] = [[...this.watches], [...this.history]];
    this.watches.clear();
    change();
    for (const watch of watches) this.watches.add(watch);
    this.history = history;
  }

  serve(call: ApiCall): void {
    const { verb, resource, query, response } = call;
    if (verb === 'watch') {
      response.writeHead(200).flushHeaders();
      this.watches.add(call);
      response.on('close', () => this.watches.delete(call));
      for (const event of this.history) this.send(call, event);
      return;
    }
    const all = [...this.objects].filter(
      ([key, object]) => verb === 'list' && key.startsWith(`${resource}/`) && selects(call, object),
    );
    const start = Number(query['continue'] ?? 0);
    const end = query['limit'] ? start + this.pageSize : Infinity;
    answer(call, 200, {
      kind: `${KINDS[resource]}List`,
      metadata: { resourceVersion: String(this.version), continue: end < all.length ? String(end) : '' },
      items: all.slice(start, end).map(([, object]) => object),
    });
  }

  private record(resource: Resource, type: string, object: ApiObject): void {
    const event = { resource, type, object, version: ++this.version };
    this.history.push(event);
    for (const watch of this.watches) this.send(watch, event);
  }

  private send(watch: ApiCall, { resource, type, object, version }: (typeof this.history)[number]): void {
    if (resource !== watch.resource || !selects(watch, object) || watch.response.writableEnded) return;
    if (version <= Number(watch.query['resourceVersion'])) return;
    const metadata = { ...object.metadata, resourceVersion: String(version) };
    watch.response.write(
      `${JSON.stringify({ type, object: { kind: KINDS[resource], ...object, metadata } })}\n`,
    );
  }
}
