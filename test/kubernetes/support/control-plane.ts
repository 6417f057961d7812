import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import type { IncomingMessage } from 'node:http';
import { Agent, request } from 'node:https';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { eventually } from '../../support/eventually.js';
import { freePort, type Program } from '../../support/processes.js';
import { runTool, startTool, type ToolResult } from './tools.js';

/** How long a start may take on a busy machine. Give a hook or test that starts an API server this timeout. */
export const START_TIMEOUT_MS = 180_000;

/** Nothing here uses these API groups, and each of their resources adds to the API server's start and memory. */
const UNUSED_APIS = ['autoscaling/v1', 'autoscaling/v2', 'certificates.k8s.io/v1', 'resource.k8s.io/v1'];

const AUDIT_POLICY = {
  apiVersion: 'audit.k8s.io/v1',
  kind: 'Policy',
  rules: [{ level: 'Metadata', userGroups: ['system:serviceaccounts'] }],
};

export interface ControlPlaneSetup {
  /** Also runs Kubernetes' own controller that makes EndpointSlices from Services and pods. */
  endpointSlices?: boolean;
  /** More flags for the API server. They override the usual ones. */
  apiServerArgs?: string[];
}

/** One entry of the audit log. A request has one entry for each `stage` that it has reached. */
export interface AuditEvent {
  stage: 'RequestReceived' | 'ResponseStarted' | 'ResponseComplete';
  verb: string;
  requestURI: string;
  user: { username: string };
  objectRef?: { resource: string; namespace?: string };
  responseStatus?: { code: number };
}

/**
 * A real etcd and Kubernetes API server on free loopback ports, with RBAC and Pod Security admission. There is no
 * kubelet, so no container runs. Call `stop` at the end, and do not call `stopPrograms` while it is still needed.
 */
export class ControlPlane {
  /** A temporary folder that `stop` removes. Tests may keep files of their own in it. */
  readonly folder = mkdtempSync(join(tmpdir(), 'muster-kubernetes-'));
  readonly caFile = join(this.folder, 'certs/apiserver.crt');
  /** The path of an administrator's kubeconfig. */
  readonly kubeconfig = join(this.folder, 'kubeconfig');
  readonly adminToken = randomUUID();
  readonly url: string;
  private readonly agent = new Agent({ keepAlive: true });
  private etcd: Program | undefined;
  private apiServer: Program | undefined;
  private controller: Program | undefined;

  private constructor(
    readonly port: number,
    readonly etcdUrl: string,
    private readonly setup: ControlPlaneSetup,
  ) {
    this.url = `https://127.0.0.1:${port}`;
  }

  static async start(setup: ControlPlaneSetup = {}): Promise<ControlPlane> {
    const ports = new Set<number>();
    while (ports.size < 3) ports.add(await freePort());
    const [port, etcdPort, peerPort] = ports;
    const plane = new ControlPlane(port!, `http://127.0.0.1:${etcdPort}`, setup);
    try {
      plane.writeFiles();
      await plane.startEtcd(`http://127.0.0.1:${peerPort}`);
      await plane.startApiServer();
    } catch (error) {
      await plane.stop();
      throw error;
    }
    return plane;
  }

  /**
   * Sends a request as an administrator and returns the parsed answer. It throws unless the status is 2xx. The body of
   * a PATCH is a JSON merge patch.
   */
  async request<T = any>(method: string, path: string, body?: unknown): Promise<T> {
    const response = await this.open(method, path, body);
    const answer = await text(response);
    if (response.statusCode! >= 300)
      throw new Error(`${method} ${path} answered ${response.statusCode} ${answer}`);
    return response.headers['content-type']?.includes('json') ? JSON.parse(answer) : (answer as T);
  }

  /** Sends a request and returns the response unread, whatever its status. A watch is opened this way. */
  async open(
    method: string,
    path: string,
    body?: unknown,
    token: string = this.adminToken,
  ): Promise<IncomingMessage> {
    const headers = {
      authorization: `Bearer ${token}`,
      'content-type': method === 'PATCH' ? 'application/merge-patch+json' : 'application/json',
    };
    const sent = request(this.url + path, {
      method,
      headers,
      agent: this.agent,
      ca: readFileSync(this.caFile),
    });
    sent.on('error', () => {}).end(body === undefined ? undefined : JSON.stringify(body));
    const [response] = await once(sent, 'response');
    return response;
  }

  /** Runs Helm against this cluster, and throws if it fails. It runs in `folder`, so give a chart's absolute path. */
  helm(...args: string[]): Promise<ToolResult> {
    return runTool('helm', ['--kubeconfig', this.kubeconfig, ...args], this.folder);
  }

  kubectl(args: string[], input?: string): Promise<ToolResult> {
    return runTool('kubectl', ['--kubeconfig', this.kubeconfig, ...args], this.folder, input);
  }

  /** Returns a new token of an existing service account. `spec` is that of a TokenRequest, such as `boundObjectRef`. */
  async token(namespace: string, account: string, spec: object = {}): Promise<string> {
    const path = `/api/v1/namespaces/${namespace}/serviceaccounts/${account}/token`;
    return (await this.request('POST', path, { spec })).status.token;
  }

  /** Creates or replaces a file in `folder` in one step, as a kubelet does with a token, and returns its path. */
  file(name: string, content: string): string {
    const path = join(this.folder, name);
    writeFileSync(`${path}.draft`, content);
    renameSync(`${path}.draft`, path);
    return path;
  }

  /** Returns the audit log, which has the requests of all service accounts and of nobody else. */
  audit(): AuditEvent[] {
    const lines = readFileSync(join(this.folder, 'audit.log'), 'utf8').split('\n');
    return lines.slice(0, -1).map((line) => JSON.parse(line));
  }

  /** Sends a signal to the API server, such as SIGSTOP to freeze it. */
  signalApiServer(signal: NodeJS.Signals): void {
    this.apiServer?.signal(signal);
  }

  /**
   * Kills the API server, and leaves etcd running. The controller ends too, since it would otherwise wait for up to a
   * minute before it tried the API server again.
   */
  async stopApiServer(): Promise<void> {
    await Promise.all([this.controller?.stop('SIGKILL'), this.apiServer?.stop('SIGKILL')]);
    this.agent.destroy();
  }

  /** Starts the API server, always with the same port and keys, and resolves when it is ready. */
  async startApiServer(): Promise<void> {
    const args = [
      `--etcd-servers=${this.etcdUrl}`,
      '--bind-address=127.0.0.1',
      '--advertise-address=127.0.0.1',
      `--secure-port=${this.port}`,
      '--endpoint-reconciler-type=none',
      '--cert-dir=certs',
      '--token-auth-file=tokens.csv',
      '--authorization-mode=RBAC',
      '--service-account-key-file=accounts.key',
      '--service-account-signing-key-file=accounts.key',
      `--service-account-issuer=${this.url}`,
      '--service-cluster-ip-range=198.51.100.0/24',
      // No controller gives a namespace its default service account, which this plugin would demand of every pod.
      '--disable-admission-plugins=ServiceAccount',
      '--audit-policy-file=audit-policy.json',
      '--audit-log-path=audit.log',
      '--enable-priority-and-fairness=false',
      `--runtime-config=${UNUSED_APIS.map((api) => `${api}=false`).join()}`,
      ...(this.setup.apiServerArgs ?? []),
    ];
    this.apiServer = startTool('kube-apiserver', args, this.folder);
    await untilReady(this.apiServer, () => this.request('GET', '/readyz'));
    if (this.setup.endpointSlices) await this.startController();
  }

  async restartApiServer(): Promise<void> {
    await this.stopApiServer();
    await this.startApiServer();
  }

  async stop(): Promise<void> {
    await this.stopApiServer();
    await this.etcd?.stop('SIGKILL');
    rmSync(this.folder, { recursive: true, force: true });
  }

  private writeFiles(): void {
    const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
    this.file('accounts.key', privateKey.export({ type: 'sec1', format: 'pem' }).toString());
    this.file('tokens.csv', `${this.adminToken},admin,1,system:masters\n`);
    this.file('audit-policy.json', JSON.stringify(AUDIT_POLICY));
    const kubeconfig = {
      apiVersion: 'v1',
      kind: 'Config',
      clusters: [{ name: 'test', cluster: { server: this.url, 'certificate-authority': this.caFile } }],
      users: [{ name: 'admin', user: { token: this.adminToken } }],
      contexts: [{ name: 'test', context: { cluster: 'test', user: 'admin', namespace: 'default' } }],
      'current-context': 'test',
    };
    writeFileSync(this.kubeconfig, JSON.stringify(kubeconfig), { mode: 0o600 });
  }

  private async startEtcd(peerUrl: string): Promise<void> {
    const args = [
      '--data-dir=etcd',
      `--listen-client-urls=${this.etcdUrl}`,
      `--advertise-client-urls=${this.etcdUrl}`,
      `--listen-peer-urls=${peerUrl}`,
      `--initial-advertise-peer-urls=${peerUrl}`,
      `--initial-cluster=default=${peerUrl}`,
      '--unsafe-no-fsync',
    ];
    this.etcd = startTool('etcd', args, this.folder);
    await untilLogged(this.etcd, 'ready to serve client requests');
  }

  private async startController(): Promise<void> {
    const args = [
      `--kubeconfig=${this.kubeconfig}`,
      '--controllers=endpointslice-controller',
      '--secure-port=0',
      '--leader-elect=false',
      '--kube-api-qps=1000',
      '--kube-api-burst=1000',
    ];
    this.controller = startTool('kube-controller-manager', args, this.folder);
    await untilLogged(this.controller, 'Caches are synced');
  }
}

/** Waits until `check` stops throwing. If the program ends first or takes too long, the error has its output. */
async function untilReady(program: Program, check: () => unknown): Promise<void> {
  const hasEnded = () => program.child.exitCode !== null || program.child.signalCode !== null;
  try {
    await eventually(() => hasEnded() || check(), START_TIMEOUT_MS - 30_000, 100);
    if (hasEnded()) throw new Error('It has exited.');
  } catch (cause) {
    throw new Error(`${program.child.spawnfile} did not start:\n${program.output.slice(-4000)}`, { cause });
  }
}

function untilLogged(program: Program, words: string): Promise<void> {
  return untilReady(program, () => {
    if (!program.output.includes(words)) throw new Error(`It has not logged "${words}".`);
  });
}
