import { messageOf } from '#common';
import { printable } from '#protocol';
import type { MeshPort } from '../../registry/replication-port.js';
import type { StateTransfer } from './state-transfer.js';
import { StatusError } from '../shared/peer-protocol.js';
import type { Phase } from './messages.js';
import type { Peer } from './peer.js';
import type { MeshContext } from './mesh-context.js';

/** The longest that a starting node waits for every peer to answer or fail, before it chooses the peer to copy from. */
const FIRST_ANSWERS_MS = 1000;
const RETRY_PAUSE_MS = 500;

/** Decides where a starting node copies the registry from, and when it gives up waiting for a copy. */
export class StartUp {
  phase: Phase = 'looking';
  readonly opened: Promise<void>;
  private resolveOpened = (): void => undefined;
  private startedAt: number | undefined;
  private openedAt = Infinity;
  private deadline = 0;
  private failures = 0;
  private readonly retryAt = new Map<Peer, number>();
  /**
   * The peers whose copy was incomplete, because they were starting too or listed no instance. They are not copied
   * from again in that state.
   */
  private readonly alreadyCopied = new Set<Peer>();

  constructor(
    private readonly registry: MeshPort,
    private readonly stateTransfer: StateTransfer,
    private readonly context: MeshContext,
  ) {
    this.opened = new Promise((resolve) => {
      this.resolveOpened = resolve;
    });
  }

  get openMs(): number {
    return Math.max(0, this.now - this.openedAt);
  }

  private get now(): number {
    return this.registry.clock.monotonicMs();
  }

  /**
   * Starts copying a peer's registry, lets this node serve what it has, or goes on waiting. `peers` does not include
   * this node itself, and is `undefined` while the list of peers is still being looked up.
   */
  step(peers: readonly Peer[] | undefined): void {
    if (this.phase !== 'looking') return;
    const { startWaitMs, registrySyncRetries } = this.context.rules;
    if (this.startedAt === undefined) {
      this.startedAt = this.now;
      this.deadline = this.startedAt + startWaitMs;
    }
    if (peers?.every((peer) => peer.kind === 'eureka' && this.alreadyCopied.has(peer))) return this.open();
    const isAwaitingAnswers = !peers || peers.some(({ health }) => health.reachable === undefined);
    if (isAwaitingAnswers && this.now < this.startedAt + FIRST_ANSWERS_MS) return;
    // Splits arrive in the ordinary replies of every peer, and not with the copy, because the peer that is copied from
    // may be one that knows no splits.
    if (peers?.some(({ health, splits }) => health.reachable && splits.isBehind)) return;

    const answering =
      this.failures > registrySyncRetries ? [] : (peers ?? []).filter((peer) => peer.health.reachable);
    const candidates = answering.filter((peer) => this.now >= (this.retryAt.get(peer) ?? 0));
    const musterPeers = candidates.filter(({ kind }) => kind === 'muster');
    const source =
      musterPeers.filter(({ phase }) => phase === 'open').sort((a, b) => b.openMs - a.openMs)[0] ??
      candidates.find((peer) => peer.kind === 'eureka' && !this.alreadyCopied.has(peer));
    if (source) {
      void this.copy(source);
      return;
    }
    if (this.now < this.deadline || musterPeers.some(({ phase }) => phase === 'copying')) return;

    // No peer is serving yet. Peers that are also starting may have loaded instances from disk that this node lacks, so
    // those peers are copied from first.
    const starting = musterPeers.find((peer) => !this.alreadyCopied.has(peer));
    if (starting) {
      void this.copy(starting);
      return;
    }
    this.context.log.warn('No peer could give the whole registry, so this node serves what it has.');
    this.open();
  }

  private async copy(peer: Peer): Promise<void> {
    const { link, kind, phase, openMs } = peer;
    this.phase = 'copying';
    try {
      if (kind === 'muster') await this.stateTransfer.fromMuster(link, openMs);
      const isComplete = kind === 'muster' ? phase === 'open' : await this.stateTransfer.fromEureka(link);
      if (isComplete) {
        this.context.log.log(`Copied the registry from ${link.url} (instances: ${this.registry.size})`);
        return this.open();
      }
      this.alreadyCopied.add(peer);
    } catch (error) {
      this.noteFailedCopy(peer, error);
    }
    this.phase = 'looking';
  }

  private noteFailedCopy(peer: Peer, error: unknown): void {
    this.retryAt.set(peer, this.now + RETRY_PAUSE_MS);
    // A Java Eureka node answers 403 while it is starting, which does not count as a failed copy.
    if (error instanceof StatusError && error.status === 403) return;
    this.failures++;
    this.deadline = this.now + Math.max(this.context.rules.startWaitMs, 2 * RETRY_PAUSE_MS);
    this.context.log.warn(`The copy from ${peer.link.url} broke off: ${printable(messageOf(error))}`);
  }

  private open(): void {
    this.phase = 'open';
    this.openedAt = this.now;
    this.resolveOpened();
  }
}
