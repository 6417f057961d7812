import { Slicer } from '#common';
import { ANY_PEER } from '../../registry/node-contacts.js';
import type { MeshPort } from '../../registry/replication-port.js';
import type { PeerState } from '../shared/cluster.js';
import type { PeerEndpoint } from '../shared/peer-protocol.js';
import { StateTransfer, StateTransferSource } from './state-transfer.js';
import { Digest } from './digest.js';
import { InboundPeer } from './inbound-peer.js';
import type { Link } from './link.js';
import {
  decodeCompareRequest,
  decodeCopyRequest,
  decodeExchangeRequest,
  encodeMessage,
  type ExchangeReply,
  type Phase,
} from './messages.js';
import { type LocalNode, Peer } from './peer.js';
import { Relay, TASKS_PER_EXCHANGE } from './relay.js';
import { compare } from './anti-entropy.js';
import { StartUp } from './start-up.js';
import type { MeshContext } from './mesh-context.js';

/** How often `tick` should run. It is the longest that a renewal waits to be sent. */
export const TICK_MS = 100;
const MAX_INBOUND_PEERS = 64;

/** One node's side of peer replication with all its parts joined. It starts no timer and opens no socket. */
export class Mesh implements LocalNode, PeerEndpoint {
  readonly relay: Relay;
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
    this.copies = new StateTransferSource(registry);
    const slicer = new Slicer(registry.clock, (work) => context.defer(work));
    this.startUp = new StartUp(registry, new StateTransfer(registry, this.relay, slicer), context);
  }

  /** Resolves when the node may serve lists. */
  get opened(): Promise<void> {
    return this.startUp.opened;
  }

  get phase(): Phase {
    return this.startUp.phase;
  }

  /** Built when first needed, so that a node that never meets another pays nothing for it. */
  get digest(): Digest {
    this.builtDigest ??= new Digest(this.registry);
    return this.builtDigest;
  }

  /** Whether every node that is answering has been given all that it is owed. */
  get drained(): boolean {
    const peers = this.others?.filter(({ health }) => health.reachable) ?? [];
    return [...peers, ...this.inboundPeers.filter(({ responsive }) => responsive)].every(
      ({ queue }) => queue.idle,
    );
  }

  private get others(): Peer[] | undefined {
    return this.peers?.filter(({ kind }) => kind !== 'self');
  }

  states(): PeerState[] {
    return this.others?.map(({ state }) => state) ?? [];
  }

  /** Sets the peer list. A URL that stays keeps its queue. */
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
    const request = decodeExchangeRequest(body, this.relay.warn);
    const { nodeId, clock } = this.registry;
    const addressed = request.to === nodeId && request.from !== nodeId;
    const caller = addressed ? this.targetFor(request.from) : undefined;
    if (addressed) this.relay.unpack(request, Math.max(0, clock.monotonicMs() - request.sentAt), caller);
    if (addressed) this.context.polls?.merge(request.polls);

    // A reply that gets lost is made good by repair, so its tasks are not kept.
    const inbound = caller instanceof InboundPeer ? caller : undefined;
    const { batch, tasks } = this.relay.pack(inbound?.queue, TASKS_PER_EXCHANGE);
    inbound?.queue.finish(tasks);
    const reply: ExchangeReply<string> = {
      ...batch,
      polls: this.context.polls?.report(),
      clock: clock.monotonicMs(),
      phase: this.phase,
      openMs: Math.floor(this.startUp.openMs),
      digest: this.phase === 'open' ? this.digest.total : undefined,
      callAgain: !(caller instanceof Peer),
    };
    return encodeMessage(reply);
  }

  answerCompare(body: string): string {
    return JSON.stringify(compare(this.registry, this.digest, decodeCompareRequest(body)));
  }

  answerCopy(body: string): string {
    return encodeMessage(this.copies.page(decodeCopyRequest(body)));
  }

  /** The peer that has been silent longest stands for them all, unless it has been given up. */
  private notePeerContact(): void {
    const now = this.registry.clock.monotonicMs();
    const silences = this.others
      ?.map(({ answeredAt }) => now - answeredAt)
      .filter((ms) => ms < this.registry.unreachableHoldMs);
    if (silences) this.registry.noteContact(ANY_PEER, Math.max(0, ...silences));
  }

  /** The way by which a caller gets this node's changes: by being called, or failing that as an inbound peer. */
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
