import {
  type Applications,
  decodeApplicationsInSteps,
  decodeInstance,
  encodeInstance,
  type Instance,
  type InstanceName,
  type InstanceStatus,
} from '#protocol';
import { Slicer, SystemClock } from '#common';
import type { HttpHead, HttpReply, HttpRequest, Transport } from './exchange.js';
import { unexpectedStatus } from './registry-error.js';

export interface Query {
  readonly regions?: readonly string[];
  readonly compact?: boolean;
  readonly signal?: AbortSignal;
}

/**
 * A list of applications that was fetched from the registry, with the node, status and headers of the response that
 * carried it.
 */
export interface Fetched extends HttpHead {
  readonly document: Applications;
}

/** Eureka's REST operations. Each rejects with a `RegistryError` when no node gives a proper answer. */
export class RegistryApi {
  private readonly slicer = new Slicer(new SystemClock());

  constructor(private readonly transport: Transport) {}

  register(instance: Instance, signal?: AbortSignal): Promise<void> {
    return this.transport.execute({
      method: 'POST',
      path: `apps/${encodeURIComponent(instance.app)}`,
      body: encodeInstance(instance, 'json'),
      signal,
      read: (reply) => {
        if (reply.status !== 204) throw unexpectedStatus(reply);
      },
    });
  }

  /** Sends a heartbeat. Resolves with false if the registry wants the instance to register again. */
  renew(instance: Instance, signal?: AbortSignal): Promise<boolean> {
    const query = `status=${instance.status}&lastDirtyTimestamp=${instance.lastDirtyAt}`;
    return this.write({ method: 'PUT', path: `${pathOf(instance)}?${query}`, signal });
  }

  /** Removes the instance from the registry. Resolves with false if it was not registered. */
  cancel(instance: InstanceName, signal?: AbortSignal): Promise<boolean> {
    return this.write({ method: 'DELETE', path: pathOf(instance), signal });
  }

  /**
   * Makes the registry list the instance with `status` in place of its own. Resolves with false if the instance is
   * not registered.
   */
  setOverride(instance: InstanceName, status: InstanceStatus): Promise<boolean> {
    return this.write({ method: 'PUT', path: `${pathOf(instance)}/status?value=${status}` });
  }

  /**
   * Removes the instance's status override, and gives it `status`. Without `status`, Java Eureka lists the instance
   * as `UNKNOWN` until it registers again. Resolves with false if the instance is not registered.
   */
  removeOverride(instance: InstanceName, status?: InstanceStatus): Promise<boolean> {
    return this.write({
      method: 'DELETE',
      path: `${pathOf(instance)}/status${status ? `?value=${status}` : ''}`,
    });
  }

  fetchInstance(instance: InstanceName, signal?: AbortSignal): Promise<Instance | undefined> {
    return this.transport.execute({
      method: 'GET',
      path: pathOf(instance),
      signal,
      read: (reply) => (reply.status === 404 ? undefined : decodeInstance(bodyOf(reply), 'json')),
    });
  }

  fetchAll(query: Query = {}): Promise<Fetched> {
    return this.transport.execute({ ...requestFor('apps/', query), read: this.readList });
  }

  fetchVip(vip: string, query: Query = {}): Promise<Fetched> {
    return this.transport.execute({
      ...requestFor(`vips/${encodeURIComponent(vip)}`, query),
      read: this.readList,
    });
  }

  /**
   * Fetches the registry's recent changes. Resolves with `undefined` if the node does not serve them, in which case the
   * caller must fetch the whole list.
   */
  fetchDelta(query: Query = {}): Promise<Fetched | undefined> {
    return this.transport.execute({
      ...requestFor('apps/delta', query),
      read: (reply) => {
        const isWithheld =
          reply.status === 403 || reply.status === 404 || (reply.status < 300 && reply.chunks.length === 0);
        return isWithheld ? undefined : this.readList(reply);
      },
    });
  }

  private readonly readList = async (reply: HttpReply): Promise<Fetched> => {
    const { server, status, headers, chunks } = reply;
    if (status !== 200) throw unexpectedStatus(reply);
    return { server, status, headers, document: await this.slicer.run(decodeApplicationsInSteps(chunks)) };
  };

  /** Sends a change to one instance, and resolves with false if the registry answers that it has no such instance. */
  private write(request: HttpRequest): Promise<boolean> {
    return this.transport.execute({
      ...request,
      read: (reply) => {
        if (reply.status === 404) return false;
        // An HTML page with a 2xx status comes from a web server that answers every URL, not from a registry, so the
        // change has not been made.
        if (reply.status >= 300 || (reply.text && String(reply.headers['content-type']).includes('html')))
          throw unexpectedStatus(reply);
        return true;
      },
    });
  }
}

function pathOf({ app, id }: InstanceName): string {
  return `apps/${encodeURIComponent(app)}/${encodeURIComponent(id).replaceAll('%3A', ':')}`;
}

function requestFor(path: string, { regions = [], compact, signal }: Query): HttpRequest {
  return {
    method: 'GET',
    path: regions.length > 0 ? `${path}?regions=${regions.map(encodeURIComponent).join(',')}` : path,
    headers: compact ? { 'x-eureka-accept': 'compact' } : undefined,
    signal,
  };
}

function bodyOf(reply: HttpReply): string {
  if (reply.status !== 200) throw unexpectedStatus(reply);
  return reply.text;
}
