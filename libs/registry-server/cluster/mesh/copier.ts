import { checkInstance, decodeApplications, type Instance, InvalidDocumentError } from '#protocol';
import { type Entry, lifetimeMs } from '../../registry/entry.js';
import type { RegistryCore } from '../../registry/registry-core.js';
import { EUREKA_PEER } from '../../registry/registry.js';
import type { Link } from './link.js';
import { COPY_PATH, decodeCopyPage } from './messages.js';
import type { Relay } from './relay.js';
import type { Surroundings } from './surroundings.js';

const PAGE_TIMEOUT_MS = 15_000;
const EUREKA_LIST_TIMEOUT_MS = 60_000;
const ITEMS_PER_SLICE = 1000;

/** Fetches a peer's whole registry, in slices between which this node goes on taking writes. */
export class Copier {
  constructor(
    private readonly core: RegistryCore,
    private readonly relay: Relay,
    private readonly surroundings: Surroundings,
  ) {}

  /** `openMs` is how long the peer has been serving. */
  async fromMuster(link: Link, openMs: number): Promise<void> {
    const { clock, table, leases, replica } = this.core;
    const unheardThereToo = new Set<Entry>();
    let next: string | undefined;
    do {
      const askedAt = clock.monotonicMs();
      const body = JSON.stringify({ next });
      const { text } = await link.send({ method: 'POST', path: COPY_PATH, body, timeoutMs: PAGE_TIMEOUT_MS });
      const page = decodeCopyPage(text, this.relay.complain);
      this.relay.takeCopy(page.records, clock.monotonicMs() - askedAt);
      for (const { record, ageMs } of page.records) {
        const entry = ageMs === Infinity ? table.get(record.app, record.id) : undefined;
        if (entry) unheardThereToo.add(entry);
      }
      next = page.next;
    } while (next !== undefined);

    // Only this node's saved state knows these, and had they lived, the peer would have heard of them by now.
    await this.inSlices(table.entries(), (entry) => {
      const unheard = leases.ageMs(entry) === Infinity && !unheardThereToo.has(entry);
      if (unheard && openMs > lifetimeMs(entry.listed)) replica.evict(entry.record.app, entry.record.id);
    });
  }

  /** False when the peer lists nothing, as an Eureka node does that has only just started. */
  async fromEureka(link: Link): Promise<boolean> {
    const { text } = await link.send({ method: 'GET', path: 'apps/', timeoutMs: EUREKA_LIST_TIMEOUT_MS });
    const instances = decodeApplications(text, 'json').applications.flatMap((app) => app.instances);
    await this.inSlices(instances, (instance) => {
      if (this.isNews(instance) && this.isWithinLimits(instance)) {
        this.relay.ifRoom(() => this.core.registry.register(instance, EUREKA_PEER));
      }
    });
    return instances.length > 0;
  }

  /** Eureka's list comes from a cache, so it may be older than a write that this node has had meanwhile. */
  private isNews({ app, id, lastDirtyAt }: Instance): boolean {
    const ours = this.core.replica.share(app, id);
    return (
      !ours || (ours.ageMs === Infinity && !!ours.record.instance) || ours.record.version.rank < lastDirtyAt
    );
  }

  private isWithinLimits(instance: Instance): boolean {
    try {
      checkInstance(instance);
      return true;
    } catch (error) {
      if (!(error instanceof InvalidDocumentError)) throw error;
      this.relay.complain(error.message);
      return false;
    }
  }

  private async inSlices<T>(items: Iterable<T>, visit: (item: T) => void): Promise<void> {
    let count = 0;
    for (const item of items) {
      visit(item);
      if (++count % ITEMS_PER_SLICE === 0)
        await new Promise<void>((resume) => this.surroundings.defer(resume));
    }
  }
}
