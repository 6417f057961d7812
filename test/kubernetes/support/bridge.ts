import { fileURLToPath } from 'node:url';
import { expect } from '@jest/globals';
import { eventually } from '../../support/eventually.js';
import { MusterProcess, startMuster } from '../../support/muster-process.js';
import { TcpRelay } from '../../support/tcp-relay.js';
import { ControlPlane } from './control-plane.js';
import { Namespace } from './objects.js';
import { StreamWatcher } from './stream-watcher.js';

const CHART = fileURLToPath(new URL('../../../deploy/helm/muster', import.meta.url));

/** How long a test waits for a condition. It covers the longest pause between two of the bridge's attempts. */
export const PATIENCE_MS = 60_000;

/** Longer than the second for which a node stands by before it takes a Service over, so a needless write would show. */
export const QUIET_MS = 2500;

export const soon = <T>(check: () => T | Promise<T>) => eventually(check, PATIENCE_MS, 50);

type Keys = Record<string, unknown>;

/** A registry node that runs as a process. Its methods name an instance by its address, as the tests do with pods. */
export class RegistryNode extends MusterProcess {
  /** Returns an application's instances in Eureka's full list, in the JSON of that list. */
  async instances(app: string): Promise<any[]> {
    const { application } = (await this.json('apps')).applications;
    return application.find(({ name }) => name === app.toUpperCase())?.instance ?? [];
  }

  async instanceAt(app: string, address: string) {
    return (await this.instances(app)).find(({ ipAddr }) => ipAddr === address);
  }

  /** Returns the sorted addresses of an application's instances. A status other than `UP` follows its address. */
  async addresses(app: string): Promise<string[]> {
    const instances = await this.instances(app);
    return instances.map(({ ipAddr, status }) => (status === 'UP' ? ipAddr : `${ipAddr} ${status}`)).sort();
  }

  /** Waits until `addresses` returns exactly these. */
  lists(app: string, addresses: string[]) {
    return soon(async () => expect(await this.addresses(app)).toEqual(addresses.toSorted()));
  }

  /** Returns the node's own status as `node`, with the status and details of its part `kubernetes`. */
  async health() {
    const { status, components } = await this.json('../actuator/health');
    return { node: status, status: components.kubernetes?.status, ...components.kubernetes?.details };
  }

  reports(health: Keys) {
    return soon(async () => expect(await this.health()).toMatchObject(health));
  }

  async metrics(): Promise<string> {
    return (await this.send('GET', '../actuator/prometheus', undefined, { accept: 'text/plain' })).text;
  }

  /** Returns the value of a metric that has no labels, or `NaN` if the node does not have it. */
  async metric(name: string): Promise<number> {
    return Number(new RegExp(`^${name} (\\S+)$`, 'm').exec(await this.metrics())?.[1]);
  }
}

/**
 * A control plane in which the chart is installed, with the bridge switched on for the namespaces `shop` and `team`.
 * The nodes that it starts have the token of the chart's service account, and so only the rights that the chart gives.
 */
export class BridgedCluster {
  private readonly nodes: RegistryNode[] = [];
  private readonly others: { close(): unknown }[] = [];

  private constructor(
    readonly plane: ControlPlane,
    readonly shop: Namespace,
    readonly team: Namespace,
    private readonly tokenFile: string,
  ) {}

  static async start(): Promise<BridgedCluster> {
    const plane = await ControlPlane.start({ endpointSlices: true });
    try {
      const [shop, team] = [await Namespace.create(plane, 'shop'), await Namespace.create(plane, 'team')];
      await Namespace.create(plane, 'registry');
      const values = 'image.repository=muster,kubernetes.enabled=true,kubernetes.namespaces={shop,team}';
      await plane.helm('install', 'muster', CHART, '--namespace', 'registry', '--set', values);
      return new BridgedCluster(
        plane,
        shop,
        team,
        plane.file('token', await plane.token('registry', 'muster')),
      );
    } catch (error) {
      await plane.stop();
      throw error;
    }
  }

  /** Starts a node with the bridge switched on, unless `keys` says otherwise. It may not have read anything yet. */
  async startNode(keys: Keys = {}, port = 0): Promise<RegistryNode> {
    const all = {
      'muster.kubernetes.enabled': true,
      'muster.kubernetes.namespaces': 'shop,team',
      'muster.kubernetes.api-url': this.plane.url,
      'muster.kubernetes.token-file': this.tokenFile,
      'muster.kubernetes.ca-file': this.plane.caFile,
      ...keys,
    };
    const args = Object.entries(all).map(([key, value]) => `--${key}=${value}`);
    const { program, url } = await startMuster(args, { port });
    const node = new RegistryNode(program, url);
    this.nodes.push(node);
    await soon(async () => expect(await node.status('GET', 'apps')).toBe(200));
    return node;
  }

  /** Starts a relay to the API server that a test can cut. `keys` makes a node use it. */
  async startLink() {
    const relay = await TcpRelay.to(this.plane.port);
    this.others.push(relay);
    return Object.assign(relay, { keys: { 'muster.kubernetes.api-url': `https://127.0.0.1:${relay.port}` } });
  }

  async watch(node: RegistryNode, app: string): Promise<StreamWatcher> {
    const watcher = await StreamWatcher.open(node.url, app);
    this.others.push(watcher);
    return watcher;
  }

  /** Ends the nodes, relays and watchers, and deletes the Services. Pods stay, so each test needs names of its own. */
  async reset(): Promise<void> {
    await Promise.all(this.nodes.splice(0).map(({ program }) => program.stop('SIGKILL')));
    await Promise.all(this.others.splice(0).map((other) => other.close()));
    for (const namespace of [this.shop, this.team]) await namespace.delete('services');
  }
}

/** Makes a ready pod of a Service that has the default selector. The pod is named by `podName`. */
export function addPodOf(namespace: Namespace, service: string, ip: string, labels = {}) {
  return namespace.addPod(podName(service, ip), { ip, labels: { app: service, ...labels } });
}

export const podName = (service: string, ip: string) => `${service}-${ip.replaceAll('.', '-')}`;

/** Makes a labelled Service with a ready pod at each of these addresses. */
export async function deploy(
  namespace: Namespace,
  service: string,
  ips: string[],
  setup = {},
): Promise<void> {
  for (const ip of ips) await addPodOf(namespace, service, ip);
  await namespace.addService(service, setup);
}
