import type { RegistryConnection } from '../transport/registry-connection.js';
import type { ServiceUrl } from '../transport/service-url.js';
import type { Push } from './push.js';

/** Chooses the registry nodes that are sent reports of unresponsive instances. */
export class ReportTargets {
  constructor(
    private readonly connection: Pick<RegistryConnection, 'offers' | 'urls' | 'meter'>,
    /** The client's event stream. It is `undefined` when the client does not use one. */
    private readonly stream: Pick<Push, 'server' | 'moveTo'> | undefined,
  ) {}

  /**
   * Returns the nodes in the order in which to try them. The first is the node with this client's stream, or else
   * the node that answered last. The list is empty until a node has offered a stream, because only that shows the
   * registry to be Muster, and Java Eureka takes no reports.
   */
  async list(): Promise<readonly ServiceUrl[]> {
    const { offers, urls, meter } = this.connection;
    if (!offers.wasOffered) return [];
    const first = this.stream?.server ?? meter.lastAnswered;
    const nodes = await urls.list();
    return first ? [first, ...nodes.filter(({ href }) => href !== first.href)] : nodes;
  }

  /**
   * Notes that `silent` did not answer a report and `answering` then did. A stream from the silent node is probably
   * dead too, so it is moved to the answering node without waiting for its own timeout.
   */
  noteUnanswered(silent: ServiceUrl, answering: ServiceUrl): void {
    if (this.stream?.server?.href === silent.href) this.stream.moveTo(answering);
  }
}
