import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Pool } from 'undici';
import { headersOf } from '../support/driver.mjs';
import { freePort, scratch } from '../support/servers.mjs';
import { progress } from '../support/stats.mjs';
import { count } from './findings.mjs';
import { Program, until } from './program.mjs';

const REQUEST_TIMEOUT_MS = 3000;
const DOWN_MS = 5000;
/** How long a node may serve outdated lists after a freeze. A restarted node gets no such time to catch up. */
const CATCH_UP_MS = 10_000;

/** One standalone registry server, which keeps its port and its state folder when it is restarted. */
class RegistryNode {
  /** The time from which the node's lists are expected to be correct, and are therefore checked. */
  trustedFrom = Infinity;
  frozen = false;
  /**
   * The times at which the node was killed or frozen. A write that it had not yet replicated may have been lost then.
   */
  haltedAt = [];
  #freezes = [];

  constructor(name, port) {
    this.name = name;
    this.port = port;
    this.url = `http://127.0.0.1:${port}/eureka/`;
    // Idle connections are closed quickly. Many are opened during a freeze, and they would otherwise look like a
    // leak.
    this.pool = new Pool(`http://127.0.0.1:${port}`, { keepAliveMaxTimeout: 2000 });
  }

  async start(args = this.args) {
    this.args = args;
    this.program = new Program(this.name, 'dist/apps/registry/muster.js', [
      'serve',
      `--server.port=${this.port}`,
      '--server.address=127.0.0.1',
      '--eureka.instance.hostname=127.0.0.1',
      `--muster.storage.dir=${join(scratch, this.name)}`,
      ...args,
    ]);
    const ready = async () => (await this.send({ method: 'GET', path: '/eureka/vips/none' }))?.status === 200;
    await until(`${this.name} is ready`, ready);
    this.startedAt = performance.now();
    this.trustedFrom = this.startedAt;
  }

  /** Sends a request, and returns its status and body, or `undefined` if it failed or was not answered in time. */
  async send(request, timeoutMs = REQUEST_TIMEOUT_MS) {
    try {
      const signal = AbortSignal.timeout(timeoutMs);
      const { statusCode, body } = await this.pool.request({
        ...request,
        headers: headersOf(request),
        signal,
      });
      return { status: statusCode, body: Buffer.from(await body.arrayBuffer()) };
    } catch {
      return undefined;
    }
  }

  /** Returns the total length of this node's freezes that overlap the period between `from` and `to`. */
  frozenMs(from, to) {
    return this.#freezes.reduce((sum, { at, ms }) => sum + (at < to && at + ms > from ? ms : 0), 0);
  }

  async restart(signal) {
    progress(`${this.name}: ${signal}`);
    this.trustedFrom = Infinity;
    if (signal === 'SIGKILL') this.haltedAt.push(performance.now());
    await this.program.stop(signal);
    await sleep(DOWN_MS);
    await this.start();
    count(`Restarts of a node by ${signal}`);
  }

  async freeze(ms) {
    progress(`${this.name}: frozen for ${ms / 1000} s`);
    this.trustedFrom = Infinity;
    this.frozen = true;
    this.haltedAt.push(performance.now());
    this.#freezes.push({ at: performance.now(), ms });
    this.program.child.kill('SIGSTOP');
    await sleep(ms);
    this.program.child.kill('SIGCONT');
    this.trustedFrom = performance.now() + CATCH_UP_MS;
    this.frozen = false;
    progress(`${this.name}: thawed`);
    count(`Freezes of a node for ${ms / 1000} s`);
  }
}

export async function startNodes(args) {
  const nodes = [];
  for (const name of ['node-a', 'node-b', 'node-c']) nodes.push(new RegistryNode(name, await freePort()));
  const peers = `--eureka.client.service-url.defaultZone=${nodes.map(({ url }) => url).join()}`;
  await Promise.all(nodes.map((node) => node.start([peers, ...args])));
  return nodes;
}
