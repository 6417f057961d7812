import { once } from 'node:events';
import { resolve } from 'node:path';
import { expect } from '@jest/globals';
import { eventually } from '../../support/eventually.js';
import { Program } from '../../support/processes.js';

const PATIENCE_MS = 60_000;

interface Report {
  /** The number of calls that each provider has answered, keyed by the provider's process id. */
  served: Record<string, number>;
  failures: string[];
  calls: number;
  /** The duration of the slowest call that has finished so far. */
  worstMs: number;
  /** The process id that answered the call of `callOnce`, or its error. */
  extra?: string;
  /** Every list of instances that `DiscoveryClient.watch` has emitted, with its time in epoch milliseconds. */
  views: { at: number; ids: string[] }[];
}

export interface Placement {
  env?: Record<string, string>;
  /** A command to put before `node`, for example one that runs the service in a network namespace. */
  prefix?: string[];
  /** The root folder of another built copy of the project, such as an earlier release, whose client is to be used. */
  root?: string;
}

/** A Nest app that runs as a child process, with default settings apart from its name and its addresses. */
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
  /** Changes the delay or status of the provider's responses, and returns how many requests it has received. */
  async behave(changes = {}): Promise<number> {
    this.child.send(changes);
    return (await once(this.child, 'message'))[0].received;
  }

  /** Returns how many requests have made the provider block its event loop. */
  async blocks(): Promise<number> {
    this.child.send({});
    return (await once(this.child, 'message'))[0].blocks;
  }
}

export class Hop extends Service {
  private calls = 0;

  /** Sends a call along a route such as `get:orders,grpc:payments`. Returns the ids that it passed, or its error. */
  call(route: string, lane?: string) {
    const number = ++this.calls;
    this.child.setMaxListeners(0).send({ number, route, lane });
    return new Promise<string>((resolve) => {
      const listener = (answer) => {
        if (answer.number !== number) return;
        this.child.off('message', listener);
        resolve(answer.trail);
      };
      this.child.on('message', listener);
    });
  }
}

export class Consumer extends Service {
  async report(): Promise<Report> {
    this.child.send('report');
    return (await once(this.child, 'message'))[0];
  }

  /** Makes one call in addition to the continuous calls. Returns the id of the process that answered, or the error. */
  async callOnce(target: string) {
    this.child.send({ call: target });
    await once(this.child, 'message');
    return eventually(async () => {
      const { extra } = await this.report();
      expect(extra).toBeDefined();
      return extra;
    }, PATIENCE_MS);
  }

  /** Waits until the consumer lists exactly these providers, and returns the time at which it received that list. */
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

/**
 * Starts an instance of the service ORDERS, and resolves when it has registered. `stopPrograms` ends it. `npm run
 * build` must have run.
 */
export function startProvider(id: string, registryUrls: string[], placement: Placement = {}) {
  return new Provider('provider.mjs', [], registryUrls, 'orders', id, placement).says('Registered ');
}

/** Starts an app that calls the service ORDERS continuously. It begins at once, so start the providers first. */
export function startConsumer(registryUrls: string[], methods = ['GET', 'POST'], placement: Placement = {}) {
  // The consumer does not listen on this port. It registers one because an instance without a port is never UP.
  const env = { EUREKA_INSTANCE_NONSECUREPORT: '1001', ...placement.env };
  return new Consumer('consumer.mjs', methods, registryUrls, 'shop', 'shop-1', { ...placement, env }).says(
    'Calling',
  );
}

/** Starts an instance of ORDERS that serves only `grpc`, only `tcp`, or as a `hybrid` both of them and HTTP. */
export function startRpcProvider(
  kind: string,
  id: string,
  registryUrls: string[],
  placement: Placement = {},
) {
  return new Service('rpc-provider.mjs', [kind], registryUrls, 'orders', id, placement).says('Registered ');
}

/** Starts an instance of `app` that passes calls on to other services over HTTP, gRPC and TCP. */
export async function startHop(app: string, id: string, registryUrls: string[], placement: Placement = {}) {
  const hop = await new Hop('hop.mjs', [], registryUrls, app, id, placement).says('Registered ');
  return hop.says('Listening for routes');
}
