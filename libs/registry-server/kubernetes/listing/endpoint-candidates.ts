import { excerpt, type Instance } from '#protocol';
import type { Candidate } from '../model/listing.js';
import type { Endpoint, EndpointSlice, Pod, Service } from '../model/objects.js';
import type { ServiceState } from '../model/service-source.js';
import { PORT } from './annotations.js';
import { bridgedInstance, digestOf, type Template, templateOf } from './bridged-instance.js';
import { endpointId, isReady, podOf } from './endpoints.js';
import { type PortChoice, portMetadata, tcpPorts } from './ports.js';
import { ServiceProblem } from './service-problem.js';

/** What the endpoints of one slice have in common. */
interface SliceFacts {
  readonly template: Template;
  readonly ports: readonly number[];
  /** The place of the slice's IP family in the Service's order of preference. */
  readonly familyRank: number;
  /** Only the pods of a Service with a selector are read. */
  readonly hasSelector: boolean;
  /** Is equal for two `SliceFacts` exactly if they would give an endpoint the same candidate. */
  readonly signature: string;
}

/**
 * One endpoint of one slice. It keeps only the digest of its instance and builds the instance when asked, because the
 * registry already holds a copy of each.
 */
class EndpointCandidate implements Candidate {
  private knownDigest: string | undefined = undefined;

  constructor(
    readonly id: string,
    readonly endpoint: Endpoint,
    readonly pod: Pod | undefined,
    public facts: SliceFacts,
  ) {}

  get isReady(): boolean {
    return isReady(this.endpoint);
  }

  get instance(): Instance {
    const { address: host, podName, zone } = this.endpoint;
    return bridgedInstance(this.facts.template, {
      id: this.id,
      host,
      labels: this.pod?.labels,
      podName,
      zone,
    });
  }

  get digest(): string {
    this.knownDigest ??= digestOf(this.instance);
    return this.knownDigest;
  }

  get addresses(): readonly string[] {
    return [this.endpoint.address];
  }

  get ports(): readonly number[] {
    return this.facts.ports;
  }

  get host(): string {
    return this.endpoint.address;
  }

  get port(): number {
    return this.facts.template.port;
  }

  get lacksLabels(): boolean {
    return this.facts.hasSelector && this.endpoint.podName !== undefined && this.pod === undefined;
  }
}

/** An endpoint that is in several slices, as a pod with two IP families is. The best of its copies is listed. */
class RepeatedCandidate implements Candidate {
  private readonly copies: EndpointCandidate[];

  constructor(public best: EndpointCandidate) {
    this.copies = [best];
  }

  add(copy: EndpointCandidate): this {
    this.copies.push(copy);
    if (compareCopies(copy, this.best) < 0) this.best = copy;
    return this;
  }

  get isReady(): boolean {
    return this.best.isReady;
  }

  get instance(): Instance {
    return this.best.instance;
  }

  get digest(): string {
    return this.best.digest;
  }

  get addresses(): readonly string[] {
    return [...new Set([this.best, ...this.ofSamePod()].map(({ endpoint }) => endpoint.address))];
  }

  get ports(): readonly number[] {
    return [...new Set([this.best, ...this.ofSamePod()].flatMap(({ ports }) => ports))];
  }

  get host(): string {
    return this.best.host;
  }

  get port(): number {
    return this.best.port;
  }

  get lacksLabels(): boolean {
    return this.best.lacksLabels;
  }

  /** Leaves out the copies of an earlier pod of the same name, whose address another pod may have by now. */
  private ofSamePod(): EndpointCandidate[] {
    return this.copies.filter(({ endpoint }) => endpoint.podUid === this.best.endpoint.podUid);
  }
}

const factsBySlice = new WeakMap<EndpointSlice, { service: Service; facts: SliceFacts | undefined }>();
const candidateByEndpoint = new WeakMap<Endpoint, EndpointCandidate>();

/** Returns a candidate for each endpoint that has the chosen port and is not being deleted. */
export function endpointCandidates(
  state: ServiceState,
  app: string,
  choice: PortChoice,
): Map<string, Candidate> {
  const candidates = new Map<string, EndpointCandidate | RepeatedCandidate>();
  const leaving: string[] = [];
  let lacksPort = false;
  for (const slice of state.slices.values()) {
    const facts = factsOf(state.service, slice, app, choice);
    lacksPort ||= !facts && slice.endpoints.length > 0;
    for (const endpoint of facts ? slice.endpoints : []) {
      const candidate = candidateOf(state, endpoint, facts!);
      const other = candidates.get(candidate.id);
      const repeated = other instanceof EndpointCandidate ? new RepeatedCandidate(other) : other;
      candidates.set(candidate.id, repeated?.add(candidate) ?? candidate);
      if (endpoint.terminating) leaving.push(candidate.id);
    }
  }
  // This is also the state just after a port has been renamed, and as a problem it leaves the listed instances alone.
  if (lacksPort && candidates.size === 0) throw missingPort(choice);
  for (const id of leaving) {
    const candidate = candidates.get(id);
    const best = candidate instanceof RepeatedCandidate ? candidate.best : candidate;
    if (best?.endpoint.terminating) candidates.delete(id);
  }
  return candidates;
}

function missingPort({ main }: PortChoice): ServiceProblem {
  return new ServiceProblem(
    `No endpoint has the port ${main.name ? `"${excerpt(main.name)}"` : main.port}. Correct its targetPort, give ` +
      `the port of a hand-made EndpointSlice the same name as in the Service, or choose another with ${PORT}.`,
  );
}

/** Returns `undefined` if the slice does not have the chosen port. */
function factsOf(
  service: Service,
  slice: EndpointSlice,
  app: string,
  choice: PortChoice,
): SliceFacts | undefined {
  const known = factsBySlice.get(slice);
  if (known?.service === service) return known.facts;
  const ports = tcpPorts(slice.ports);
  const main = ports.find(({ name }) => name === choice.main.name);
  let facts: SliceFacts | undefined;
  if (main) {
    const parts = {
      template: templateOf(service, app, main.port, choice.isSecure, portMetadata(choice, ports)),
      ports: ports.map(({ port }) => port),
      hasSelector: Object.keys(service.selector).length > 0,
      familyRank: [...service.ipFamilies, 'IPv4', 'IPv6', 'FQDN'].indexOf(slice.addressType),
    };
    facts = { ...parts, signature: JSON.stringify([service.key, parts]) };
  }
  factsBySlice.set(slice, { service, facts });
  return facts;
}

function candidateOf(state: ServiceState, endpoint: Endpoint, facts: SliceFacts): EndpointCandidate {
  const pod = podOf(state, endpoint);
  const known = candidateByEndpoint.get(endpoint);
  if (known && known.pod === pod && known.facts.signature === facts.signature) {
    // The equal facts are exchanged, so that the earlier ones can be freed and the next comparison is quick.
    known.facts = facts;
    return known;
  }
  const candidate = new EndpointCandidate(
    endpointId(state.service, endpoint, facts.template.port),
    endpoint,
    pod,
    facts,
  );
  candidateByEndpoint.set(endpoint, candidate);
  return candidate;
}

/**
 * Puts first the copy that belongs to the pod which now has the name, then the one in the preferred IP family, and then
 * the one that is ready. The digest settles a tie, so that the order of the slices does not matter.
 */
function compareCopies(a: EndpointCandidate, b: EndpointCandidate): number {
  return (
    Number(!a.pod) - Number(!b.pod) ||
    a.facts.familyRank - b.facts.familyRank ||
    Number(b.isReady) - Number(a.isReady) ||
    Number(a.endpoint.terminating) - Number(b.endpoint.terminating) ||
    Number(a.digest > b.digest) - Number(a.digest < b.digest)
  );
}
