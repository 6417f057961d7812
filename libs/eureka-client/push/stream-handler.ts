import type { WatchMessage } from '#protocol';
import type { HttpHead } from '../transport/exchange.js';
import { RegistryError } from '../transport/registry-error.js';
import type { ServiceUrl } from '../transport/service-url.js';
import { offersStream, type StreamOffers } from '../transport/stream-offers.js';
import type { ListSource } from './list-source.js';
import type { Liveness } from './liveness.js';
import type { StreamListener } from './stream-supervisor.js';
import type { WatchOptions } from './watch-stream.js';

/**
 * Builds each request for the registry's event stream, and passes what happens on the stream to the two classes that
 * use it. It keeps no state of its own.
 */
export class StreamHandler implements StreamListener {
  constructor(
    /** Updates the local copy of the registry. It is `undefined` when the stream is not used for that. */
    private readonly listSource: ListSource | undefined,
    /** Shows the registry that this instance is alive. It is `undefined` when the instance does not register. */
    private readonly liveness: Liveness | undefined,
    private readonly offers: StreamOffers,
    private readonly maxSnapshotBytes: number,
  ) {}

  nextRequest(): Omit<WatchOptions, 'signal'> {
    const instance = this.liveness?.onConnecting();
    return {
      services: this.services(),
      instance,
      position: this.listSource?.position,
      maxSnapshotBytes: this.maxSnapshotBytes,
      onOverdue: instance && (() => this.liveness?.renewEverywhere()),
      onOpen: (head) => this.onOpen(head),
    };
  }

  async onMessages(server: ServiceUrl, messages: readonly WatchMessage[]): Promise<void> {
    const { listSource, liveness } = this;
    const applied = listSource?.apply(server, messages);
    for (const message of messages) {
      switch (message.type) {
        case 'hello':
          this.offers.noteStreamOpened();
          listSource?.onHello();
          liveness?.onHello(message);
          break;
        case 'synced':
          await applied;
          listSource?.onSynced();
          liveness?.onSynced();
          break;
        case 'renew':
          if (message.everywhere) liveness?.renewEverywhere();
          else liveness?.renewAt(server);
          break;
      }
    }
    await applied;
  }

  onEnded(error: unknown): void {
    this.liveness?.onEnded(error);
    this.listSource?.onEnded();
  }

  onUnavailable(error: unknown): void {
    this.listSource?.onUnavailable(error);
  }

  /** Returns the services that the stream is to carry. An empty list means none, and `undefined` means all. */
  private services(): string[] | undefined {
    if (!this.listSource) return [];
    const { services } = this.listSource;
    // The client also follows its own application, in order to see the status that the registry lists for it.
    return services && this.liveness ? [...services, this.liveness.app] : services;
  }

  private onOpen(head: HttpHead): void {
    this.liveness?.onOpen();
    // A node that merges remote regions into its list still serves a stream, but leaves out the header that offers
    // it, because the stream lacks the instances of those regions.
    if (!offersStream(head))
      throw new RegistryError('refused', `${head.server.href} lists more than its stream carries`);
  }
}
