import { plan } from './clusters.js';
import { type PodSpec, SimulatedBridge, SimulatedKubernetes } from './kubernetes.js';
import type { Rules, SimulatedNode } from './network.js';

/** Returns ready pods with these names. */
export const pods = (...names: string[]): Record<string, PodSpec> =>
  Object.fromEntries(names.map((name) => [name, {}]));

/** Returns the first part of the id of each instance that a node lists, with its status unless that is `UP`. */
export function listedOn({ core }: SimulatedNode, app = 'ORDERS') {
  return [...(core.table.applications.get(app)?.values() ?? [])]
    .map(({ listed: { id, status } }) => id.split(':')[0] + (status === 'UP' ? '' : ` ${status}`))
    .sort();
}

/** Creates simulated nodes and a Kubernetes cluster. `start` starts a node that runs the bridge. */
export function bridgedCluster(graph: Record<string, string> = { a: '' }, rules: Rules = {}) {
  const cluster = plan(graph, rules);
  const kubernetes = new SimulatedKubernetes();
  cluster.network.delayMs = () => 0;
  const start = (node: SimulatedNode, from = kubernetes, namespaces?: string[], tag?: string) => {
    let bridge!: SimulatedBridge;
    node.start(() => {
      bridge = new SimulatedBridge(node, cluster.network, from, namespaces, tag);
    });
    return bridge;
  };
  const idOf = (pod: string, service = 'shop/orders') => `${pod}:${kubernetes.keyOf(service)}`;
  return { ...cluster, kubernetes, start, idOf };
}
