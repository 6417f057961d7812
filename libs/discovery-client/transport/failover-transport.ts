import type { Call, Exchange, Transport } from './exchange.js';
import { RegistryError, unreadableReply } from './registry-error.js';
import type { ServiceUrl } from './service-url.js';

const MAX_ATTEMPTS = 3;

export interface NodeList {
  /** Never empty; the preferred nodes come first. */
  list(): Promise<readonly ServiceUrl[]>;
}

/** Stays with the node that last worked, and tries others when it fails. Nodes that failed are tried last. */
export class FailoverTransport implements Transport {
  private pinned: string | undefined;
  /** In the order of their latest failure. */
  private readonly quarantine = new Set<string>();

  constructor(
    private readonly next: Exchange,
    private readonly nodes: NodeList,
    private readonly quarantineShare: number,
  ) {}

  async execute<T>(call: Call<T>): Promise<T> {
    const failures: RegistryError[] = [];
    for (const server of this.candidates(await this.nodes.list())) {
      try {
        const result = call.read(await this.next.send(server, call));
        this.pinned = server.href;
        this.quarantine.delete(server.href);
        return result;
      } catch (error) {
        // An abort counts too: a node that outlasts the caller's patience must not be first again.
        if (this.pinned === server.href) this.pinned = undefined;
        this.quarantine.delete(server.href);
        this.quarantine.add(server.href);
        failures.push(unreadableReply(server, error));
        if (call.signal?.aborted) break;
      }
    }
    throw combined(failures);
  }

  private candidates(servers: readonly ServiceUrl[]): ServiceUrl[] {
    // The latest failure always stays, or in a cluster of two a hanging node would never be avoided.
    if (this.quarantine.size >= servers.length * this.quarantineShare)
      for (const href of [...this.quarantine].slice(0, -1)) this.quarantine.delete(href);
    const rank = ({ href }: ServiceUrl): number =>
      href === this.pinned ? 0 : this.quarantine.has(href) ? 2 : 1;
    return servers.toSorted((a, b) => rank(a) - rank(b)).slice(0, MAX_ATTEMPTS);
  }
}

/** The same failures give the same error, in whatever order the nodes were tried. */
function combined(failures: RegistryError[]): RegistryError {
  const sorted = failures.toSorted((a, b) => a.message.localeCompare(b.message));
  const telling = sorted.find(({ kind }) => kind !== 'unreachable') ?? sorted[0]!;
  if (sorted.length === 1) return telling;
  return new RegistryError(telling.kind, sorted.map(({ message }) => message).join('. '), { cause: telling });
}
