import type { ControlPlane } from './control-plane.js';

type Labels = Record<string, string>;

export interface ServiceSetup {
  /** By default the Service has the label that makes the bridge list it. */
  labels?: Labels;
  annotations?: Labels;
  /** Fields that replace the defaults, which are the selector `app=<name>` and the port `http` from 80 to 8080. */
  spec?: object;
}

export interface PodSetup {
  /** The pod's address. It is only ever listed, and nothing contacts it. */
  ip: string;
  labels: Labels;
  /** The name of a Node that `addNode` has made. The controller leaves out a pod whose Node does not exist. */
  node?: string;
  ready?: boolean;
  finalizers?: string[];
}

/** The Node on which pods run unless they name another. `Namespace.create` makes it. */
const DEFAULT_NODE = { name: 'node-a', zone: 'zone-a' };

/** Makes a Node in a zone, unless there is one of that name. */
export async function addNode(plane: ControlPlane, name: string, zone: string): Promise<void> {
  const metadata = { name, labels: { 'topology.kubernetes.io/zone': zone } };
  await plane.request('POST', '/api/v1/nodes', { metadata }).catch((error: Error) => {
    if (!error.message.includes('AlreadyExists')) throw error;
  });
}

/** Returns the `n`th address of the ranges that are reserved for documentation. After 508 they are IPv6 addresses. */
export function podAddress(n: number): string {
  if (n < 254) return `192.0.2.${n + 1}`;
  return n < 508 ? `203.0.113.${n - 253}` : `2001:db8::${n.toString(16)}`;
}

/** Runs `task` for each item, with at most `width` running at a time. */
export async function inParallel<T>(
  items: readonly T[],
  task: (item: T) => Promise<unknown>,
  width = 8,
): Promise<void> {
  const left = items.values();
  const work = async () => {
    for (const item of left) await task(item);
  };
  await Promise.all(Array.from({ length: width }, work));
}

/** Makes and changes the objects of one namespace as an administrator, and reports pods' status as a kubelet would. */
export class Namespace {
  /** The path below which the namespace's Services, pods and other core objects are. */
  readonly path: string;
  readonly slicesPath: string;

  constructor(
    private readonly plane: ControlPlane,
    readonly name: string,
  ) {
    this.path = `/api/v1/namespaces/${name}`;
    this.slicesPath = `/apis/discovery.k8s.io/v1/namespaces/${name}/endpointslices`;
  }

  static async create(plane: ControlPlane, name: string, labels: Labels = {}): Promise<Namespace> {
    await addNode(plane, DEFAULT_NODE.name, DEFAULT_NODE.zone);
    await plane.request('POST', '/api/v1/namespaces', { metadata: { name, labels } });
    return new Namespace(plane, name);
  }

  addService(name: string, { labels = { 'muster/sync': 'true' }, annotations, spec }: ServiceSetup = {}) {
    return this.plane.request('POST', `${this.path}/services`, {
      metadata: { name, labels, annotations },
      spec: { selector: { app: name }, ports: [{ name: 'http', port: 80, targetPort: 8080 }], ...spec },
    });
  }

  /** Makes a running pod, which is ready unless `ready` is false. */
  async addPod(name: string, { ip, labels, node = DEFAULT_NODE.name, ready = true, finalizers }: PodSetup) {
    await this.plane.request('POST', `${this.path}/pods`, {
      metadata: { name, labels, finalizers },
      spec: { nodeName: node, containers: [{ name: 'app', image: 'app' }] },
    });
    const status = { phase: 'Running', podIP: ip, podIPs: [{ ip }], conditions: readiness(ready) };
    return this.patch(`pods/${name}/status`, { status });
  }

  setReady(pod: string, ready: boolean) {
    return this.patch(`pods/${pod}/status`, { status: { conditions: readiness(ready) } });
  }

  /** Deletes a pod. With a grace period it stays, marked as being deleted, since no kubelet reports its end. */
  deletePod(name: string, gracePeriodSeconds = 0) {
    return this.delete(`pods/${name}?gracePeriodSeconds=${gracePeriodSeconds}`);
  }

  /** Applies a JSON merge patch to an object such as `services/orders`. */
  patch(object: string, patch: object) {
    return this.plane.request('PATCH', `${this.path}/${object}`, patch);
  }

  delete(object: string) {
    return this.plane.request('DELETE', `${this.path}/${object}`);
  }
}

function readiness(ready: boolean): object[] {
  return [{ type: 'Ready', status: ready ? 'True' : 'False' }];
}
