import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import http from 'node:http';
import https, { type RequestOptions } from 'node:https';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { eventually } from '../../support/eventually.js';
import { freePort, Program } from '../../support/processes.js';
import type { Release } from './chart.js';
import type { ControlPlane } from './control-plane.js';

const COMMAND = fileURLToPath(new URL('../../../dist/apps/registry/muster.js', import.meta.url));
const CLUSTER_NAMES = new URL('cluster-names.mjs', import.meta.url).href;
const PORTS = /\b(8761|8762|8600)\b/g;
export const PATIENCE_MS = 60_000;

/** A pod of the chart whose container runs as a plain process. */
export class RunningPod {
  constructor(
    readonly program: Program,
    readonly address: string,
    /** The pod as the API server has admitted it. */
    readonly manifest: any,
    /** Writes the volumes' files again, as a kubelet does some time after their Secret or ConfigMap has changed. */
    readonly syncVolumes: () => Promise<void>,
    private readonly ports: Map<string, number>,
  ) {}

  /** Returns the free port that stands in for a container port, which is given by its name or number. */
  port(port: string | number): number {
    const named = this.manifest.spec.containers[0].ports.find(({ name }: any) => name === port);
    return this.ports.get(`${named?.containerPort ?? port}`)!;
  }

  async send(scheme: string, port: string | number, options: RequestOptions, body?: unknown) {
    const { request } = scheme.toLowerCase() === 'https' ? https : http;
    const headers = { accept: 'application/json', 'content-type': 'application/json', ...options.headers };
    const sent = request({ ...options, headers, host: this.address, port: this.port(port), agent: false });
    const [response] = await once(sent.on('error', () => {}).end(JSON.stringify(body)), 'response');
    return { status: response.statusCode as number, text: await text(response) };
  }

  /** Resolves once all three probes pass. Like a kubelet's, they send no login and accept any certificate. */
  async ready(): Promise<this> {
    const { startupProbe, livenessProbe, readinessProbe } = this.manifest.spec.containers[0];
    for (const { httpGet } of [startupProbe, livenessProbe, readinessProbe]) {
      const probe = async () => {
        const options = { path: httpGet.path, rejectUnauthorized: false };
        const { status } = await this.send(httpGet.scheme, httpGet.port, options).catch(() => ({
          status: 0,
        }));
        if (status !== 200) throw new Error(`${httpGet.path} answered ${status}:\n${this.program.output}`);
      };
      await eventually(probe, PATIENCE_MS, 100);
    }
    return this;
  }
}

/**
 * Creates the chart's pods on the API server, and runs the built server with their variables and files. It changes
 * only what a machine without containers needs: each pod listens on a loopback address of its own, free ports stand in
 * for the container's, and mount paths lie below a temporary folder. Host names stay as they are.
 */
export class Kubelet {
  private readonly addresses: Record<string, string> = {};
  private readonly started: Program[] = [];

  private constructor(
    private readonly plane: ControlPlane,
    private readonly ports: Map<string, number>,
  ) {}

  static async create(plane: ControlPlane): Promise<Kubelet> {
    const free = new Set<number>();
    while (free.size < 3) free.add(await freePort());
    return new Kubelet(
      plane,
      new Map([...free].map((port, index) => [['8761', '8762', '8600'][index], port])),
    );
  }

  /** Starts the release's pod with this number. It replaces an earlier one, whose process must have ended. */
  async run(release: Release, index: number): Promise<RunningPod> {
    const wanted = await release.pod(index);
    const { name } = wanted.metadata;
    await this.plane.request('DELETE', `${release.path}/pods?fieldSelector=metadata.name=${name}`);
    const pod = await this.plane.request('POST', `${release.path}/pods`, wanted);
    const [container] = pod.spec.containers;
    const address = this.addressOf(`${name}.${pod.spec.subdomain}.${release.namespace}.svc.cluster.local`);
    if (pod.spec.subdomain) await release.get(`services/${pod.spec.subdomain}`);

    const root = mkdtempSync(join(this.plane.folder, `${name}-`));
    mkdirSync(root + container.workingDir, { recursive: true });
    const syncVolumes = () => this.mount(release, pod, root);
    await syncVolumes();
    const env = {
      ...(await this.variables(release, pod, root)),
      ...(pod.spec.automountServiceAccountToken && (await this.serviceAccount(release, pod, root))),
      KUBERNETES_SERVICE_HOST: '127.0.0.1',
      KUBERNETES_SERVICE_PORT: `${this.plane.port}`,
      SERVER_ADDRESS: address,
      MANAGEMENT_SERVER_ADDRESS: address,
      // Names resolve at once here, so a new cluster need not wait as long as the chart says.
      MUSTER_CLUSTER_STARTWAIT: '3s',
      TMPDIR: `${root}/tmp`,
      CLUSTER_NAMES: join(this.plane.folder, 'names.json'),
    };
    const args = ['--import', CLUSTER_NAMES, COMMAND, 'serve'];
    const program = new Program(process.execPath, args, { cwd: root + container.workingDir, env });
    this.started.push(program);
    return new RunningPod(program, address, pod, syncVolumes, this.ports);
  }

  async stopAll(): Promise<void> {
    await Promise.all(this.started.splice(0).map((program) => program.stop('SIGKILL')));
  }

  private addressOf(host: string): string {
    this.addresses[host] ??= `127.0.77.${Object.keys(this.addresses).length + 1}`;
    this.plane.file('names.json', JSON.stringify(this.addresses));
    return this.addresses[host];
  }

  private async variables(release: Release, pod: any, root: string): Promise<Record<string, string>> {
    const [{ env, volumeMounts }] = pod.spec.containers;
    const variables: Record<string, string> = {};
    for (const { name, value = '', valueFrom } of env) {
      const { secretKeyRef, fieldRef } = valueFrom ?? {};
      if (secretKeyRef) variables[name] = (await release.secret(secretKeyRef.name))[secretKeyRef.key];
      else if (fieldRef) variables[name] = pod.metadata[fieldRef.fieldPath.replace('metadata.', '')];
      else {
        const isMounted = volumeMounts.some(({ mountPath }: any) => `${value}/`.startsWith(`${mountPath}/`));
        variables[name] = (isMounted ? root + value : value)
          .replace(PORTS, (port: string) => this.ports.get(port))
          .replace(/\$\((\w+)\)/g, (whole: string, earlier: string) => variables[earlier] ?? whole);
      }
      if (variables[name] === undefined)
        throw new Error(`The source of the variable ${name} has no such key.`);
    }
    return variables;
  }

  private async mount(release: Release, pod: any, root: string): Promise<void> {
    for (const { name, mountPath } of pod.spec.containers[0].volumeMounts) {
      const { secret, configMap, persistentVolumeClaim } = pod.spec.volumes.find(
        (one: any) => one.name === name,
      );
      // A newly formatted volume is not quite empty.
      mkdirSync(join(root, mountPath, persistentVolumeClaim ? 'lost+found' : ''), { recursive: true });
      if (!secret && !configMap) continue;
      const data = secret
        ? await release.secret(secret.secretName)
        : (await release.get(`configmaps/${configMap.name}`)).data;
      const items = (secret ?? configMap).items ?? Object.keys(data).map((key) => ({ key, path: key }));
      for (const { key, path } of items) writeFileSync(join(root, mountPath, path), data[key]);
    }
  }

  /** A pod has these two files at a fixed path, which a test must not use, so two variables name them instead. */
  private async serviceAccount(release: Release, pod: any, root: string): Promise<Record<string, string>> {
    const boundObjectRef = { apiVersion: 'v1', kind: 'Pod', name: pod.metadata.name };
    writeFileSync(
      `${root}/token`,
      await this.plane.token(release.namespace, pod.spec.serviceAccountName, { boundObjectRef }),
    );
    writeFileSync(`${root}/ca.crt`, readFileSync(this.plane.caFile));
    return { MUSTER_KUBERNETES_TOKENFILE: `${root}/token`, MUSTER_KUBERNETES_CAFILE: `${root}/ca.crt` };
  }
}
