import { Slicer } from '#common';
import { ANY_PEER } from '../../registry/node-contacts.js';
import type { MeshPort } from '../../registry/replication-port.js';
import type { PeerState } from '../shared/cluster.js';
import type { PeerEndpoint } from '../shared/peer-protocol.js';
import { StateTransfer, StateTransferSource } from './state-transfer.js';
import { Digest } from './digest.js';
import { EurekaCorrections } from './eureka-corrections.js';
import { InboundPeer } from './inbound-peer.js';
import type { Link } from './link.js';
import {
  decodeCompareRequest,
  decodeCopyRequest,
  decodeExchangeRequest,
  encodeMessage,
  type ExchangeReply,
  type ExchangeRequest,
  type Phase,
  type SplitPage,
} from './messages.js';
import { type LocalNode, Peer } from './peer.js';
import { Relay, TASKS_PER_EXCHANGE } from './relay.js';
import { compare } from './anti-entropy.js';
import { SplitFeed } from './split-feed.js';
import { StartUp } from './start-up.js';
import type { MeshContext } from './mesh-context.js';

/**
 * How often `tick` should be called. This is also the longest that a heartbeat waits before it is sent to an idle
 * peer.
 */
export const TICK_MS = 100;
const MAX_INBOUND_PEERS = 64;

/**
 * This node's side of direct replication between peers. It builds and connects the parts that send changes, copy the
 * registry at start-up and repair differences. It starts no timer and opens no socket: its owner calls `tick` and
 * supplies the links.
 */
export class Mesh implements LocalNode, PeerEndpoint {
  readonly relay: Relay;
  readonly splitFeed: SplitFeed;
  private readonly startUp: StartUp;
  private readonly copies: StateTransferSource;
  private peers: Peer[] | undefined;
  private inboundPeers: InboundPeer[] = [];
  private builtDigest: Digest | undefined;
  private closed = false;

  constructor(
    readonly registry: MeshPort,
    private readonly context: MeshContext,
  ) {
    this.relay = new Relay(registry, context.log);
    this.splitFeed = new SplitFeed(registry, context.log);
    registry.splits.changes.subscribe(() => this.peers?.forEach((peer) => peer.sendSoon()));
    new EurekaCorrections(registry, () => this.peers ?? []).follow();
    this.copies = new StateTransferSource(registry);
    const slicer = new Slicer(registry.clock, (work) => context.defer(work));
    this.startUp = new StartUp(registry, new StateTransfer(registry, this.relay, slicer), context);
  }

  /** Resolves when start-up has finished, so that this node may serve lists of instances. */
  get opened(): Promise<void> {
    return this.startUp.opened;
  }

  get phase(): Phase {
    return this.startUp.phase;
  }

  /**
   * The checksums of the registry. They are built on first use, so that a node without peers does not pay for keeping
   * them.
   */
  get digest(): Digest {
    this.builtDigest ??= new Digest(this.registry);
    return this.builtDigest;
  }

  /** Whether nothing is waiting or in flight for any peer that is reachable. */
  get drained(): boolean {
    const peers = this.others?.filter(({ health }) => health.reachable) ?? [];
    const callers = this.inboundPeers.filter(({ responsive }) => responsive);
    return (
      peers.every(({ queue, splits }) => queue.idle && !splits.isAhead) &&
      callers.every(({ queue, splitsSentUpTo }) => queue.idle && splitsSentUpTo >= this.splitFeed.latest)
    );
  }

  private get others(): Peer[] | undefined {
    return this.peers?.filter(({ kind }) => kind !== 'self');
  }

  states(): PeerState[] {
    return this.others?.map(({ state }) => state) ?? [];
  }

  /** Sets the list of peers. A peer whose URL was already in the list keeps its queue of unsent changes. */
  connect(links: readonly Link[]): void {
    const known = new Map(this.peers?.map((peer) => [peer.link.url, peer]));
    this.peers = links.map((link) => known.get(link.url) ?? new Peer(link, this, this.context));
    for (const peer of known.values()) {
      if (this.peers.includes(peer)) peer.recheckIfSelf();
      else peer.close();
    }
    this.setInboundPeers(this.inboundPeers);
    this.tick();
  }

  tick(): void {
    if (this.closed) return;
    this.builtDigest?.step();
    if (this.inboundPeers.some(({ gone }) => gone))
      this.setInboundPeers(this.inboundPeers.filter(({ gone }) => !gone));
    if (this.relay.targets.length > 0) this.relay.askAboutSilentInstances();
    for (const peer of this.peers ?? []) peer.tick();
    this.notePeerContact();
    this.advanceStartUp();
  }

  advanceStartUp(): void {
    if (this.phase === 'looking') this.startUp.step(this.others);
  }

  close(): void {
    this.closed = true;
    for (const peer of this.peers ?? []) peer.close();
    this.relay.targets = [];
  }

  answerExchange(body: string): string {
    const request = decodeExchangeRequest(body, this.relay.warn, this.splitFeed.warn);
    const { nodeId, clock } = this.registry;
    const addressed = request.to === nodeId && request.from !== nodeId;
    const caller = addressed ? this.targetFor(request.from) : undefined;
    // Splits come first, so that an instance in the same request is never listed without its split.
    const splits = this.exchangeSplits(request, addressed);
    if (addressed) this.relay.unpack(request, Math.max(0, clock.monotonicMs() - request.sentAt), caller);
    if (addressed) this.context.polls?.merge(request.polls);

    // This node cannot tell whether a reply arrives, so the tasks in it count as delivered. If the reply is lost, the
    // periodic comparison of checksums repairs the difference.
    const inbound = caller instanceof InboundPeer ? caller : undefined;
    const { batch, tasks } = this.relay.pack(inbound?.queue, TASKS_PER_EXCHANGE);
    inbound?.queue.finish(tasks);
    if (inbound && splits) inbound.splitsSentUpTo = splits.upTo;
    const reply: ExchangeReply<string> = {
      ...batch,
      polls: this.context.polls?.report(),
      clock: clock.monotonicMs(),
      phase: this.phase,
      openMs: Math.floor(this.startUp.openMs),
      digest: this.phase === 'open' ? this.digest.total : undefined,
      callAgain: !(caller instanceof Peer),
      splits,
    };
    return encodeMessage(reply);
  }

  answerCompare(body: string): string {
    return JSON.stringify(compare(this.registry, this.digest, decodeCompareRequest(body)));
  }

  answerCopy(body: string): string {
    return encodeMessage(this.copies.page(decodeCopyRequest(body)));
  }

  /**
   * Takes the caller's splits, and returns those that it lacks. The number in a request that was meant for another node
   * says nothing about this node's records, so such a caller is sent them from the first.
   */
  private exchangeSplits(
    { from, splits }: ExchangeRequest<unknown>,
    addressed: boolean,
  ): SplitPage | undefined {
    if (!splits) {
      this.registry.splitless.note('earlier-release');
      return undefined;
    }
    if (addressed) this.splitFeed.take(splits.records, from);
    return this.splitFeed.page(addressed ? splits.taken : 0, from);
  }

  /**
   * Records contact with `ANY_PEER`, the stand-in for all peers together, as of the last answer of the peer that has
   * been silent longest. A peer that has been silent for `unreachableHoldMs` is left out, so that it no longer holds up
   * eviction.
   */
  private notePeerContact(): void {
    const now = this.registry.clock.monotonicMs();
    const silences = this.others
      ?.map(({ answeredAt }) => now - answeredAt)
      .filter((ms) => ms < this.registry.unreachableHoldMs);
    if (silences) this.registry.noteContact(ANY_PEER, Math.max(0, ...silences));
  }

  /**
   * Returns the object through which the calling node is sent this node's changes. That is its `Peer` if this node can
   * call it, and otherwise an `InboundPeer`, whose changes travel in replies.
   */
  private targetFor(nodeId: string): Peer | InboundPeer | undefined {
    const peer = this.peers?.find((other) => other.nodeId === nodeId && other.responsive);
    let inbound = this.inboundPeers.find((other) => other.nodeId === nodeId);
    if (peer) {
      if (inbound) this.setInboundPeers(this.inboundPeers.filter((other) => other !== inbound));
      return peer;
    }
    if (!inbound && this.inboundPeers.length < MAX_INBOUND_PEERS) {
      inbound = new InboundPeer(nodeId, this.registry.clock, this.context.rules);
      this.setInboundPeers([...this.inboundPeers, inbound]);
    }
    inbound?.called();
    return inbound;
  }

  private setInboundPeers(inboundPeers: InboundPeer[]): void {
    this.inboundPeers = inboundPeers;
    this.relay.targets = [...(this.peers ?? []), ...inboundPeers];
  }
}
