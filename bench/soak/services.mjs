import { count, fault } from './findings.mjs';
import { Program } from './program.mjs';

const PROVIDERS = 3;
const CALL_PAUSE_MS = 400;

/**
 * Runs real Nest processes with default settings: several providers of a service, and a consumer that keeps calling
 * it.
 */
export class Services {
  providers = [];
  #started = 0;
  #served = 0;

  constructor(nodes) {
    this.urls = nodes.map(({ url }) => url);
  }

  async start() {
    while (this.providers.length < PROVIDERS) await this.#addProvider();
    this.consumer = this.#launch('consumer', 'shop', ['GET', 'POST']);
    await this.consumer.says('Calling');
  }

  /**
   * Replaces one provider, as in a rolling deployment. The first provider always stays, so that a leak would show in
   * it.
   */
  async roll() {
    await this.#addProvider();
    await this.providers.splice(1, 1)[0].stop('SIGTERM');
    count('Providers replaced');
  }

  async audit() {
    const { served, failures } = await this.consumer.ask('report', 'served');
    failures.forEach((failure, n) => fault('failed call', `number ${n + 1}`, failure));
    const total = Object.values(served).reduce((sum, calls) => sum + calls, 0);
    if (total === this.#served) fault('calls stopped', `after ${total}`);
    count('Calls answered', total - this.#served);
    this.#served = total;
  }

  async #addProvider() {
    const provider = this.#launch('provider', 'orders', []);
    await provider.says('Registered ORDERS');
    this.providers.push(provider);
  }

  #launch(role, app, args) {
    const n = this.#started++;
    return new Program(`${role}-${n}`, `test/faults/support/${role}.mjs`, args, {
      SPRING_APPLICATION_NAME: app,
      EUREKA_INSTANCE_HOSTNAME: '127.0.0.1',
      EUREKA_INSTANCE_INSTANCEID: `${role}-${n}`,
      // Each service lists the registry nodes in a different order, so that any node's failure affects some service.
      EUREKA_CLIENT_SERVICEURL_DEFAULTZONE: this.urls
        .map((_, k) => this.urls[(n + k) % this.urls.length])
        .join(),
      CALL_PAUSE_MS,
    });
  }
}
