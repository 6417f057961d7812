import type { RegistryCore } from '../../registry/registry-core.js';
import type { PeerState } from '../shared/cluster.js';
import { Copier } from './copier.js';
import { CopySource } from './copy-source.js';
import { Digest } from './digest.js';
import { Guest } from './guest.js';
import type { Link } from './link.js';
import {
  decodeCompareRequest,
  decodeCopyRequest,
  decodeExchangeRequest,
  encodeMessage,
  type ExchangeReply,
  type Phase,
} from './messages.js';
import { type Home, Peer } from './peer.js';
import { Relay, TASKS_PER_PARCEL } from './relay.js';
import { compare } from './repair.js';
import { StartUp } from './start-up.js';
import type { Surroundings } from './surroundings.js';

/** How often `tick` should run. It is the longest that a renewal waits to be sent. */
export const TICK_MS = 100;
const MAX_GUESTS = 64;

/** One node's side of peer replication with all its parts joined. It starts no timer and opens no socket. */
export class Mesh implements Home {
  readonly relay: Relay;
  private readonly startUp: StartUp;
  private readonly copies: CopySource;
  private peers: Peer[] | undefined;
  private guests: Guest[] = [];
  private sums: Digest | undefined;
  private closed = false;

  constructor(
    readonly core: RegistryCore,
    private readonly surroundings: Surroundings,
  ) {
    this.relay = new Relay(core, surroundings.log);
    this.copies = new CopySource(core);
    this.startUp = new StartUp(core, new Copier(core, this.relay, surroundings), surroundings);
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
    return (this.sums ??= new Digest(this.core));
  }

  /** Whether every node that is answering has been given all that it is owed. */
  get drained(): boolean {
    const peers = this.others?.filter(({ contact }) => contact.reachable) ?? [];
    return [...peers, ...this.guests.filter(({ prompt }) => prompt)].every(({ queue }) => queue.idle);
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
    this.peers = links.map((link) => known.get(link.url) ?? new Peer(link, this, this.surroundings));
    for (const peer of known.values()) {
      if (this.peers.includes(peer)) peer.reconsider();
      else peer.close();
    }
    this.seat(this.guests);
    this.tick();
  }

  tick(): void {
    if (this.closed) return;
    this.sums?.step();
    if (this.guests.some(({ gone }) => gone)) this.seat(this.guests.filter(({ gone }) => !gone));
    if (this.relay.neighbours.length > 0) this.relay.askAboutSilentInstances();
    for (const peer of this.peers ?? []) peer.tick();
    this.heardFrom();
  }

  heardFrom(): void {
    if (this.phase === 'looking') this.startUp.step(this.others);
  }

  close(): void {
    this.closed = true;
    for (const peer of this.peers ?? []) peer.close();
    this.relay.neighbours = [];
  }

  /** This and the two methods below answer another Muster node. They throw `InvalidDocumentError`. */
  answerExchange(body: string): string {
    const request = decodeExchangeRequest(body, this.relay.complain);
    const { nodeId, clock } = this.core;
    const addressed = request.to === nodeId && request.from !== nodeId;
    const caller = addressed ? this.receive(request.from) : undefined;
    if (addressed) this.relay.unpack(request, Math.max(0, clock.monotonicMs() - request.sentAt), caller);
    if (addressed) this.surroundings.polls?.merge(request.polls);

    // A reply that gets lost is made good by repair, so its tasks are not kept.
    const guest = caller instanceof Guest ? caller : undefined;
    const { parcel, tasks } = this.relay.pack(guest?.queue, TASKS_PER_PARCEL);
    guest?.queue.finish(tasks);
    const reply: ExchangeReply<string> = {
      ...parcel,
      polls: this.surroundings.polls?.report(),
      clock: clock.monotonicMs(),
      phase: this.phase,
      openMs: Math.floor(this.startUp.openMs),
      digest: this.phase === 'open' ? this.digest.total : undefined,
      callAgain: !(caller instanceof Peer),
    };
    return encodeMessage(reply);
  }

  answerCompare(body: string): string {
    return JSON.stringify(compare(this.core, this.digest, decodeCompareRequest(body)));
  }

  /** Also throws `StatusError`. */
  answerCopy(body: string): string {
    return encodeMessage(this.copies.page(decodeCopyRequest(body)));
  }

  /** The way by which a caller gets this node's news: by being called, or failing that as a guest. */
  private receive(nodeId: string): Peer | Guest | undefined {
    const peer = this.peers?.find((other) => other.nodeId === nodeId && other.prompt);
    let guest = this.guests.find((other) => other.nodeId === nodeId);
    if (peer) {
      if (guest) this.seat(this.guests.filter((other) => other !== guest));
      return peer;
    }
    if (!guest && this.guests.length < MAX_GUESTS) {
      guest = new Guest(nodeId, this.core.clock, this.surroundings.rules);
      this.seat([...this.guests, guest]);
    }
    guest?.called();
    return guest;
  }

  private seat(guests: Guest[]): void {
    this.guests = guests;
    this.relay.neighbours = [...(this.peers ?? []), ...guests];
  }
}
