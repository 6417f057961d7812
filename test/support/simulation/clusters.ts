import { seededRandom } from '../seeded-random.js';
import { Network, type Rules, type SimulatedNode } from './network.js';

/**
 * Creates simulated nodes without starting them. `graph` maps each node's one-letter name to the names of its peers.
 */
export function plan(graph: Record<string, string>, rules: Rules = {}) {
  const network = new Network(seededRandom(1));
  const nodes = Object.entries(graph).map(([name, peers]) => network.add(name, [...peers], rules));
  const [a, b, c] = nodes as [SimulatedNode, SimulatedNode, SimulatedNode];
  return { network, nodes, a, b, c, pass: (ms: number) => network.timeline.pass(ms) };
}

export async function running(graph: Record<string, string>, rules: Rules = {}) {
  const cluster = plan(graph, rules);
  for (const node of cluster.nodes) node.start();
  await cluster.pass(5000);
  return cluster;
}
