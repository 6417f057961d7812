import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { parse } from 'yaml';
import type { ControlPlane } from './control-plane.js';
import { Namespace } from './objects.js';

export const CHART = fileURLToPath(new URL('../../../deploy/helm/muster', import.meta.url));
export const MANUAL = readFileSync(new URL('../../../docs/helm.md', import.meta.url), 'utf8');

/** Returns the example in the manual whose first line names this file. */
export const manualValues = (name: string) => parse(MANUAL.split(`# ${name}\n`)[1]!.split('```')[0]!);

/** A Helm release of the chart, in a namespace of its own that enforces the Pod Security level `restricted`. */
export class Release {
  readonly path: string;

  constructor(
    readonly plane: ControlPlane,
    readonly namespace: string,
    readonly name = 'muster',
  ) {
    this.path = `/api/v1/namespaces/${namespace}`;
  }

  static async prepare(plane: ControlPlane, namespace: string, name?: string): Promise<Release> {
    await Namespace.create(plane, namespace, { 'pod-security.kubernetes.io/enforce': 'restricted' });
    return new Release(plane, namespace, name);
  }

  /** Installs or upgrades the release with exactly these values, besides the image. */
  apply(values: object = {}, chart = CHART) {
    const text = JSON.stringify({ image: { repository: 'muster' }, ...values });
    const file = this.plane.file(`${randomUUID()}.yaml`, text);
    return this.plane.helm('upgrade', '--install', this.name, chart, '-n', this.namespace, '-f', file);
  }

  /** Returns the release's StatefulSet or Deployment. */
  async workload() {
    const path = `/apis/apps/v1/namespaces/${this.namespace}`;
    const query = `?labelSelector=app.kubernetes.io/instance=${this.name}`;
    const lists = ['statefulsets', 'deployments'].map((kind) =>
      this.plane.request('GET', `${path}/${kind}${query}`),
    );
    return (await Promise.all(lists)).flatMap(({ items }) => items)[0];
  }

  /** Returns a pod as the workload's controller would make it. */
  async pod(index: number) {
    const { metadata, spec } = await this.workload();
    const name = `${metadata.name}-${index}`;
    const claims = (spec.volumeClaimTemplates ?? []).map((claim: any) => ({
      name: claim.metadata.name,
      persistentVolumeClaim: { claimName: `${claim.metadata.name}-${name}` },
    }));
    const labels = {
      ...spec.template.metadata.labels,
      'controller-revision-hash': `${metadata.name}-0123456789`,
    };
    return {
      metadata: { ...spec.template.metadata, name, labels },
      spec: {
        ...spec.template.spec,
        ...(spec.serviceName && { hostname: name, subdomain: spec.serviceName }),
        volumes: [...spec.template.spec.volumes, ...claims],
      },
    };
  }

  get(object: string) {
    return this.plane.request('GET', `${this.path}/${object}`);
  }

  async secret(name: string): Promise<Record<string, string>> {
    const data = Object.entries<string>((await this.get(`secrets/${name}`)).data);
    return Object.fromEntries(data.map(([key, value]) => [key, Buffer.from(value, 'base64').toString()]));
  }

  addSecret(name: string, stringData: Record<string, string>) {
    return this.plane.request('POST', `${this.path}/secrets`, { metadata: { name }, stringData });
  }
}
