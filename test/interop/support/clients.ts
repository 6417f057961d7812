import { join } from 'node:path';
import { expect } from '@jest/globals';
import { freePort, Program } from '../../support/processes.js';
import { build, execute } from './builds.mjs';
import { getJson, soon } from './http.js';
import { printed, startJava, type JavaOptions } from './java.js';
import type { RegistryApi } from './registry-api.js';

type Metadata = Record<string, string>;

/** A running program with a real Eureka client in it. */
export class Client {
  readonly url: string;

  constructor(
    readonly program: Program,
    readonly port: number,
  ) {
    this.url = `http://127.0.0.1:${port}`;
  }

  /** Returns the instances that the program's Eureka client library currently reports as UP. */
  view(): Promise<{ app: string; host: string; port: number; metadata: Metadata }[]> {
    return getJson(`${this.url}/view`);
  }

  async apps() {
    return (await this.view()).map(({ app }) => app.toLowerCase()).toSorted();
  }
}

export type StartClient = (serviceUrl: string, name: string, metadata: Metadata) => Promise<Client>;

/** Starts `spring-service`, `feign-service` or `spring-gateway`, set to contact the registry every second. */
export async function startSpring(
  program: string,
  serviceUrl: string,
  name: string,
  args: string[] = [],
  options: JavaOptions = {},
) {
  const port = await freePort();
  const settings = [
    `--server.port=${port}`,
    '--server.address=127.0.0.1',
    `--spring.application.name=${name}`,
    '--spring.cloud.loadbalancer.cache.enabled=false',
    '--eureka.instance.hostname=127.0.0.1',
    '--eureka.instance.lease-renewal-interval-in-seconds=1',
    '--eureka.client.registry-fetch-interval-seconds=1',
    '--eureka.client.initial-instance-info-replication-interval-seconds=1',
    '--eureka.client.instance-info-replication-interval-seconds=1',
    `--eureka.client.service-url.defaultZone=${serviceUrl}`,
  ];
  return new Client(await startJava(program, [...settings, ...args], options), port);
}

/**
 * Stops a Spring program that lacks Muster's starter, checks that the registry has ended its lease, and returns the
 * exit code.
 *
 * Such a program may be listed again after its own cancel. If a poll ends while its Eureka client is shutting down, a
 * listener of that poll makes Spring build a new client, which registers as `STARTING` and is never shut down. A
 * registration that was already under way can also arrive after the cancel. Either begins a new lease, which is
 * removed here so that later steps do not see it.
 */
export async function stopPlainSpring(program: Program, registry: RegistryApi, app: string, id: string) {
  const stoppedAt = Date.now();
  const code = await program.stop();
  const left = await registry.instance(app, encodeURIComponent(id));
  if (left) {
    // A lease keeps the time at which it was first UP, whatever its status is later. It is 0 if it has never been UP.
    expect(left.leaseInfo.serviceUpTimestamp || Infinity).toBeGreaterThanOrEqual(stoppedAt);
    await registry.write('DELETE', `apps/${app}/${encodeURIComponent(id)}`);
  }
  return code;
}

async function threeMoreFetches({ url }: Client) {
  const history = () => getJson(`${url}/history`);
  const { refreshes } = await history();
  await soon(async () => expect((await history()).refreshes).toBeGreaterThan(refreshes + 2));
  return history();
}

/**
 * Waits for a Spring program to fetch the registry three more times, and then clears its record of the applications
 * that have disappeared from its view. `expectNoLoss` checks that record later.
 */
export async function watchForLoss(client: Client) {
  await threeMoreFetches(client);
  expect((await fetch(`${client.url}/history`, { method: 'DELETE' })).status).toBe(200);
}

/**
 * Waits for a Spring program to fetch the registry three more times, and then checks that none of `apps` has ever
 * disappeared from its view since its record was last cleared.
 */
export async function expectNoLoss(client: Client, apps: string[]) {
  const { lost } = await threeMoreFetches(client);
  expect(lost.filter((app) => apps.includes(app))).toEqual([]);
}

/**
 * Returns the argument that gives a Spring program this metadata. The keys are put in brackets, because Spring
 * otherwise drops their special characters. Non-ASCII text is escaped so that the JVM's locale cannot garble it.
 */
export function springMetadata(metadata: Metadata) {
  const entries = Object.entries(metadata).map(([key, value]) => [
    `eureka.instance.metadata-map[${key}]`,
    value,
  ]);
  return `--spring.application.json=${asciiJson(Object.fromEntries(entries))}`;
}

function asciiJson(value: object) {
  return JSON.stringify(value).replace(
    /[^ -~]/g,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

function script(prepare: () => Promise<string[]>, ...more: string[]): StartClient {
  return async (serviceUrl, name, metadata) => {
    const [command, ...args] = await prepare();
    const port = await freePort();
    const program = new Program(command, [
      ...args,
      serviceUrl,
      name,
      `${port}`,
      asciiJson(metadata),
      ...more,
    ]);
    await printed(program, /^ready$/m);
    return new Client(program, port);
  };
}

export const startPython = script(async () => {
  const folder = await build('python-client', async (draft) => {
    await execute('python3', ['-m', 'venv', 'venv'], draft);
    await execute(join(draft, 'venv/bin/python'), ['-m', 'pip', 'install', '-r', 'requirements.txt'], draft);
  });
  return [join(folder, 'venv/bin/python'), join(folder, 'client.py')];
});

export const startJs = script(async () => {
  const folder = await build('js-client', (draft) =>
    execute('npm', ['ci', '--ignore-scripts', '--no-audit'], draft),
  );
  return [process.execPath, join(folder, 'client.cjs')];
});

async function fargo() {
  const folder = await build('fargo-client', (draft) =>
    execute('go', ['build', '-buildvcs=false', '-o', 'client', '.'], draft),
  );
  return [join(folder, 'client')];
}

export const startFargoXml = script(fargo, 'xml');
export const startFargoJson = script(fargo, 'json');
