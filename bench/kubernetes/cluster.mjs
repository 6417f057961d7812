// Starts a real etcd and API server for the benchmark, and fills one namespace. The slices are written here and not by
// Kubernetes' controller, whose own delays would otherwise be measured as the bridge's.
import { rmSync } from 'node:fs';
import { register } from 'node:module';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';

register('./typescript-hooks.mjs', import.meta.url);
const { ControlPlane } = await import('../../test/kubernetes/support/control-plane.ts');
const { inParallel, Namespace, podAddress } = await import('../../test/kubernetes/support/objects.ts');
const { stopPrograms } = await import('../../test/support/processes.ts');

const ZONES = ['eu-west-1a', 'eu-west-1b', 'eu-west-1c'];

process.on('exit', stopPrograms);
export const plane = await ControlPlane.start();
process.on('exit', () => rmSync(plane.folder, { recursive: true, force: true, maxRetries: 5 }));
const shop = await Namespace.create(plane, 'shop');

export const BRIDGE_ARGS = [
  '--muster.kubernetes.enabled=true',
  `--muster.kubernetes.namespaces=${shop.name}`,
  `--muster.kubernetes.api-url=${plane.url}`,
  `--muster.kubernetes.token-file=${plane.file('token', plane.adminToken)}`,
  `--muster.kubernetes.ca-file=${plane.caFile}`,
];

/** A Service with its pods and one slice. The bridge ignores it until `label` is called. */
export class Workload {
  endpoints = [];

  constructor(name) {
    this.name = name;
  }

  static async create(name, pods) {
    const workload = new Workload(name);
    const selector = { 'app.kubernetes.io/name': name };
    await shop.addService(name, { labels: {}, spec: { selector, clusterIP: 'None' } });
    await inParallel([...Array(pods).keys()], (n) => workload.addPod(n));
    await plane.request('POST', shop.slicesPath, {
      metadata: { name, labels: { 'kubernetes.io/service-name': name } },
      addressType: 'IPv4',
      ports: [{ name: 'http', port: 8080 }],
      endpoints: workload.endpoints,
    });
    return workload;
  }

  async addPod(n) {
    const labels = {
      'app.kubernetes.io/name': this.name,
      'app.kubernetes.io/instance': `${this.name}-production`,
      'app.kubernetes.io/version': '2.14.3',
      'app.kubernetes.io/part-of': 'shop',
      'app.kubernetes.io/managed-by': 'Helm',
      'helm.sh/chart': `${this.name}-1.8.0`,
      'pod-template-hash': '7d9f8b6c54',
      team: 'checkout',
    };
    const annotations = { 'prometheus.io/scrape': 'true', 'checksum/config': 'c0ffee42'.repeat(8) };
    const { metadata } = await plane.request('POST', `${shop.path}/pods`, {
      metadata: { name: `${this.name}-7d9f8b6c54-${n.toString(36).padStart(5, 'x')}`, labels, annotations },
      spec: { containers: [{ name: 'app', image: `${this.name}:2.14.3` }] },
    });
    this.endpoints[n] = {
      addresses: [podAddress(n)],
      conditions: { ready: true, serving: true, terminating: false },
      zone: ZONES[n % ZONES.length],
      targetRef: { kind: 'Pod', namespace: shop.name, name: metadata.name, uid: metadata.uid },
    };
  }

  label() {
    return shop.patch(`services/${this.name}`, { metadata: { labels: { 'muster/sync': 'true' } } });
  }

  get readyCount() {
    return this.endpoints.filter(({ conditions }) => conditions.ready).length;
  }

  /** Makes the first endpoint unready if it is ready, and ready if it is not. */
  toggle() {
    const ready = !this.endpoints[0].conditions.ready;
    this.endpoints[0].conditions = { ready, serving: ready, terminating: false };
    return plane.request('PATCH', `${shop.slicesPath}/${this.name}`, { endpoints: this.endpoints });
  }

  /** Opens a plain watch of the slice, which emits `line` for each later change. `close` ends it. */
  async watch() {
    const list = `${shop.slicesPath}?fieldSelector=metadata.name=${this.name}`;
    const { resourceVersion } = (await plane.request('GET', list)).metadata;
    const response = await plane.open('GET', `${list}&watch=1&resourceVersion=${resourceVersion}`);
    return createInterface(response)
      .on('error', () => {})
      .on('close', () => response.destroy());
  }
}

/**
 * Changes a pod and a slice of these workloads in turn, with up to `perSecond` writes a second. Returns a function
 * that stops this, and resolves with the rate that was reached.
 */
export function churn(workloads, perSecond) {
  const began = performance.now();
  const state = { writes: 0, isStopped: false };
  const running = (async () => {
    for (let turn = 0; !state.isStopped; turn++) {
      const workload = workloads[turn % workloads.length];
      const pod = workload.endpoints[turn % workload.endpoints.length].targetRef.name;
      await shop.patch(`pods/${pod}`, { metadata: { labels: { turn: `${turn}` } } });
      await workload.toggle();
      state.writes += 2;
      await sleep(Math.max(0, began + (state.writes * 1000) / perSecond - performance.now()));
    }
  })();
  return async () => {
    state.isStopped = true;
    await running;
    return (state.writes * 1000) / (performance.now() - began);
  };
}
