import { Bridge } from '#registry-server/kubernetes/bridging/bridge';
import type { ServiceSource, ServiceState } from '#registry-server/kubernetes/model/service-source';
import { serviceKeyOf } from '#registry-server/registry/bridged-id';
import { Feed } from '#registry-server/registry/change-log';
import type { Network, SimulatedNode } from './network.js';

const LIST_MS = 25;
const PORTS = [{ name: 'http', port: 8080, protocol: 'TCP', appProtocol: undefined }];

export interface PodSpec {
  ready?: boolean;
  labels?: Record<string, string>;
  /** The pod is in a slice, but the list of pods does not have it yet. */
  isUnread?: boolean;
}

type Stored = Omit<ServiceState, 'readAt'>;

/** Returns the address of the pod with this name, whose name must end in a number. */
export const addressOf = (pod: string) => `192.0.2.${/\d+$/.exec(pod)![0]}`;

/** The labelled Services of one simulated Kubernetes cluster. */
export class SimulatedKubernetes {
  readonly services = new Map<string, Stored>();
  readonly changes = new Feed<[string]>();
  private created = 0;

  constructor(readonly tag = 'aaaaaaaa') {}

  /** Creates or replaces the Service `namespace/name`. */
  put(path: string, pods: Record<string, PodSpec>, annotations: Record<string, string> = {}) {
    const [namespace, name] = path.split('/') as [string, string];
    const key = this.keyOf(path);
    const endpoints = Object.entries(pods).map(([podName, { ready = true }]) => ({
      address: addressOf(podName),
      ready,
      serving: ready,
      terminating: false,
      zone: undefined,
      podName,
      podUid: podName,
    }));
    this.services.set(key, {
      service: {
        key,
        namespace,
        name,
        createdAt: this.services.get(key)?.service.createdAt ?? ++this.created,
        labels: {},
        annotations,
        type: 'ClusterIP',
        ipFamilies: ['IPv4'],
        selector: { app: name },
        ports: PORTS,
        loadBalancerAddresses: [],
      },
      slices: new Map([[name, { addressType: 'IPv4', ports: PORTS, endpoints }]]),
      pods: new Map(
        Object.entries(pods)
          .filter(([, { isUnread }]) => !isUnread)
          .map(([uid, { labels = {} }]) => [uid, { uid, labels }]),
      ),
    });
    this.changes.emit(key);
  }

  delete(path: string) {
    this.services.delete(this.keyOf(path));
    this.changes.emit(this.keyOf(path));
  }

  keyOf(path: string) {
    return serviceKeyOf(path.split('/')[0]!, `${this.tag} ${path}`);
  }
}

/** Runs the real bridge on a simulated node until that node is killed. Create it in the `prepare` of `start`. */
export class SimulatedBridge implements ServiceSource {
  readonly services = new Map<string, ServiceState>();
  readonly changes = new Feed<[string]>();
  readonly bridge: Bridge;
  readonly logs: string[] = [];
  /** While this is true, the watches look healthy but deliver nothing. Lists still work. */
  isStale = false;
  /** The namespaces whose list of Services, and the Services whose slices, have not arrived yet. */
  readonly late = new Set<string>();
  lists = 0;
  private isCut = false;
  private readAt: number | undefined;
  private readonly later: (ms: number, work: () => void) => void;

  constructor(
    private readonly node: SimulatedNode,
    { timeline }: Network,
    private readonly kubernetes: SimulatedKubernetes,
    readonly namespaces = ['shop', 'staging'],
    readonly clusterTag = kubernetes.tag,
  ) {
    const { core, clock } = node;
    const keep = (line: string) => {
      this.logs.push(line);
    };
    this.later = (ms, work) => timeline.after(ms, () => node.run(core, work));
    this.bridge = new Bridge({
      source: this,
      nodeId: core.nodeId,
      contacts: core.contacts,
      view: core.table,
      leases: core.leases,
      registry: core.registry,
      clock,
      running: core.running,
      log: { log: keep, warn: keep },
    });
    let isOpen = false;
    let stepAt = Infinity;
    const stepIn = (ms: number) => {
      const at = timeline.now + ms;
      if (at >= stepAt || !isOpen) return;
      stepAt = at;
      this.later(ms, () => {
        if (stepAt !== at) return;
        stepAt = Infinity;
        stepIn(this.bridge.step());
      });
    };
    this.bridge.stepDue.subscribe(() => stepIn(0));
    this.later(0, async () => {
      await node.mesh.opened;
      isOpen = true;
      this.start();
      stepIn(0);
    });
    kubernetes.changes.subscribe((key) => {
      if (this.isStale || this.readAt === undefined) return;
      const stored = kubernetes.services.get(key);
      this.later(0, () => this.readAt !== undefined && this.take(key, stored));
    });
  }

  get writes() {
    return this.bridge.writer.count;
  }

  get outage() {
    if (this.isCut) return { kind: 'unreachable', message: '' } as const;
    return this.lists === 0 || this.late.size > 0 ? ({ kind: 'starting', message: '' } as const) : undefined;
  }

  get isStarting() {
    return this.outage?.kind === 'starting';
  }

  covers(namespace: string) {
    return this.namespaces.includes(namespace);
  }

  servicesReadAt(namespace: string) {
    return this.late.has(namespace) ? undefined : this.readAt;
  }

  readAgain() {
    const askedAt = this.node.clock.monotonicMs();
    this.later(LIST_MS, () => {
      if (this.isCut) return;
      this.lists++;
      this.readAt = askedAt;
      for (const key of new Set([...this.services.keys(), ...this.kubernetes.services.keys()]))
        this.take(key, this.kubernetes.services.get(key));
    });
  }

  start() {
    this.readAgain();
  }

  async stop() {}

  /** Begins an outage of the API server, of which this node knows. */
  cut() {
    this.isCut = true;
    this.readAt = undefined;
    for (const [key, state] of this.services) this.take(key, state);
  }

  heal() {
    this.isCut = false;
    this.later(LIST_MS, () => this.late.clear());
    this.readAgain();
  }

  private take(key: string, stored: Stored | undefined) {
    if (stored && this.covers(stored.service.namespace) && !this.late.has(stored.service.namespace))
      this.services.set(key, { ...stored, readAt: this.late.has(key) ? undefined : this.readAt });
    else if (!this.services.delete(key)) return;
    this.changes.emit(key);
  }
}
