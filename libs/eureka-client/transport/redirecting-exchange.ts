import type { Exchange, HttpReply, HttpRequest } from './exchange.js';
import { RegistryError } from './registry-error.js';
import type { ServiceUrl } from './service-url.js';

const MAX_REDIRECTS = 10;
const REDIRECTS = new Set([301, 302, 307, 308]);

/**
 * Follows a redirect from one registry node to the same resource on another node. Later requests for the first node go
 * straight to the second, until the second fails.
 */
export class RedirectingExchange implements Exchange {
  /** For the URL of each node that has redirected, the node that finally answered. */
  private readonly targets = new Map<string, ServiceUrl>();

  constructor(private readonly next: Exchange) {}

  async send(server: ServiceUrl, request: HttpRequest): Promise<HttpReply> {
    let current = this.targets.get(server.href) ?? server;
    this.targets.delete(server.href);
    for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
      const reply = await this.next.send(current, request);
      const target = targetOf(reply, request);
      if (!target) {
        if (current !== server && reply.status < 500) this.targets.set(server.href, current);
        return reply;
      }
      current = target;
    }
    throw new RegistryError(
      'not-a-registry',
      `${server.href} redirected more than ${MAX_REDIRECTS} times: name the final address in eureka.client.service-url`,
    );
  }
}

/**
 * Returns the registry node to which a response redirects. Returns `undefined` if the response is no redirect, leads to
 * something other than the requested resource (such as a login page), or leads from HTTPS to HTTP.
 */
function targetOf(
  { server, status, headers: { location } }: HttpReply,
  request: HttpRequest,
): ServiceUrl | undefined {
  if (!REDIRECTS.has(status) || typeof location !== 'string' || !URL.canParse(location, server.href))
    return undefined;
  const url = new URL(location, server.href);
  if (url.protocol !== 'https:' && !(url.protocol === 'http:' && server.origin.startsWith('http:')))
    return undefined;
  const segments = url.pathname.split('/');
  const resource = segments.indexOf(request.path.replace(/[/?].*/, ''), 1);
  if (resource < 0) return undefined;
  url.pathname = segments.slice(0, resource).join('/');
  return server.redirectedTo(url);
}
