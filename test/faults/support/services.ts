import { once } from 'node:events';
import { resolve } from 'node:path';
import { expect } from '@jest/globals';
import { eventually } from '../../support/eventually.js';
import { Program } from '../../support/processes.js';

const PATIENCE_MS = 60_000;

interface Report {
  /** Calls answered, by the provider's process id. */
  served: Record<string, number>;
  failures: string[];
  calls: number;
  /** The longest call that has ended. */
  worstMs: number;
  /** The process id that answered the call of `callOnce`, or its error. */
  extra?: string;
  /** Every list that `watch` gave, with its time in epoch milliseconds. */
  views: { at: number; ids: string[] }[];
}

export interface Placement {
  env?: Record<string, string>;
  /** A command that runs the program, as in a network namespace. */
  prefix?: string[];
  /** Another built checkout, whose client it uses. */
  root?: string;
}

/** The real Nest processes here have default settings, apart from their names and addresses. */
class Service extends Program {
  constructor(
    script: string,
    args: string[],
    urls: string[],
    app: string,
    id: string,
    { env, prefix = [], root = '.' }: Placement,
  ) {
    const [command, ...rest] = [
      ...prefix,
      process.execPath,
      resolve(root, 'test/faults/support', script),
      ...args,
    ];
    super(command, rest, {
      stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
      env: {
        ...process.env,
        SPRING_APPLICATION_NAME: app,
        EUREKA_INSTANCE_HOSTNAME: '127.0.0.1',
        EUREKA_INSTANCE_INSTANCEID: id,
        EUREKA_CLIENT_SERVICEURL_DEFAULTZONE: urls.join(),
        ...env,
      },
    });
  }

  async says(text: string) {
    await eventually(() => expect(this.output).toContain(text), PATIENCE_MS);
    return this;
  }
}

export class Provider extends Service {
  /** Changes how it answers, and gives the number of requests that it has had. */
  async behave(changes = {}): Promise<number> {
    this.child.send(changes);
    return (await once(this.child, 'message'))[0].received;
  }

  /** How many requests have blocked its event loop. */
  async blocks(): Promise<number> {
    this.child.send({});
    return (await once(this.child, 'message'))[0].blocks;
  }
}

export class Consumer extends Service {
  async report(): Promise<Report> {
    this.child.send('report');
    return (await once(this.child, 'message'))[0];
  }

  /** Makes one call beside the steady ones, and gives the process id that answered, or the error. */
  async callOnce(target: string) {
    this.child.send({ call: target });
    await once(this.child, 'message');
    return eventually(async () => {
      const { extra } = await this.report();
      expect(extra).toBeDefined();
      return extra;
    }, PATIENCE_MS);
  }

  /** Waits until it knows exactly these providers, and gives the time at which it learnt so. */
  sees(...ids: string[]) {
    return eventually(async () => {
      const latest = (await this.report()).views.at(-1);
      expect(latest?.ids).toEqual(ids);
      return latest!.at;
    }, PATIENCE_MS);
  }

  /** Waits until each provider has answered some more calls, and fails if any call has failed. */
  async expectServedBy(...providers: Program[]) {
    const counts = ({ served }: Report) => providers.map(({ child }) => served[child.pid!] ?? 0);
    const before = counts(await this.report());
    const { failures } = await eventually(async () => {
      const report = await this.report();
      if (report.failures.length === 0)
        counts(report).forEach((count, n) => expect(count).toBeGreaterThan(before[n]! + 10));
      return report;
    }, PATIENCE_MS);
    expect(failures).toEqual([]);
  }
}

/** An instance of ORDERS, registered. `stopPrograms` ends it. Needs `npm run build`. */
export function startProvider(id: string, registryUrls: string[], placement: Placement = {}) {
  return new Provider('provider.mjs', [], registryUrls, 'orders', id, placement).says('Registered ');
}

/** Calls ORDERS from its start, so start the providers first. */
export function startConsumer(registryUrls: string[], methods = ['GET', 'POST'], placement: Placement = {}) {
  // The port is only registered. An instance with none would not be listed as UP.
  const env = { EUREKA_INSTANCE_NONSECUREPORT: '1001', ...placement.env };
  return new Consumer('consumer.mjs', methods, registryUrls, 'shop', 'shop-1', { ...placement, env }).says(
    'Calling',
  );
}

/** The same with only `grpc` or `tcp`, or as a `hybrid` with HTTP and both. */
export function startRpcProvider(
  kind: string,
  id: string,
  registryUrls: string[],
  placement: Placement = {},
) {
  return new Service('rpc-provider.mjs', [kind], registryUrls, 'orders', id, placement).says('Registered ');
}
