import { Resolver } from 'node:dns/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, describe, expect, it } from '@jest/globals';
import { eventually } from '../support/eventually.js';
import { startMuster } from '../support/muster-process.js';
import { stopPrograms } from '../support/processes.js';
import { hasNamespaces, twoMachines } from './support/namespaces.js';
import { type Hop, startHop } from './support/services.js';

/** Every service follows lanes, and has all the settings that move a slow call to another instance. */
const STAGING = {
  MUSTER_CLIENT_FOLLOWLANES: 'true',
  MUSTER_LOADBALANCER_ATTEMPTTIMEOUT: '5s',
  MUSTER_LOADBALANCER_HEDGING: 'true',
};
const LAPTOP = {
  ...STAGING,
  MUSTER_CLIENT_LANE: 'Alice',
  EUREKA_INSTANCE_LEASERENEWALINTERVALINSECONDS: '1',
  EUREKA_INSTANCE_LEASEEXPIRATIONDURATIONINSECONDS: '3',
};
/** This is longer than the lease above, the attempt timeout, crash detection and the connect timeout of `fetch`. */
const PAUSE_MS = 12_000;
const PROTOCOLS = ['get', 'post', 'grpc', 'tcp'];

afterEach(stopPrograms);

const reaches = (gateway: Hop, route: string, lane: string | undefined, trail: string) =>
  eventually(async () => expect(await gateway.call(route, lane)).toBe(trail), 60_000);

describe('a lane', () => {
  it('gets its own calls and no others, holds them at a breakpoint, and gives them up when it is killed', async () => {
    const registry = await startMuster(['--muster.dns.port=0', '--muster.dns.address=127.0.0.1']);
    const urls = [registry.url];
    const [gateway, , , laptop] = await Promise.all([
      startHop('gateway', 'gateway', urls, { env: STAGING }),
      startHop('orders', 'orders', urls, { env: { ...STAGING, MUSTER_CLIENT_SERVICES: 'orders,payments' } }),
      startHop('payments', 'payments', urls, { env: STAGING }),
      startHop('payments', 'laptop', urls, { env: { ...LAPTOP, BACKLOG: '1' } }),
    ]);
    const routes = PROTOCOLS.map((protocol) => `get:orders,${protocol}:orders,${protocol}:payments`);
    const trails = (lane?: string) => Promise.all(routes.map((route) => gateway.call(route, lane)));
    const endingAt = (id: string) => routes.map(() => `gateway orders orders ${id}`);
    const statusOfLaptop = async () => {
      const url = `${registry.url}apps/PAYMENTS--LANE-ALICE/laptop`;
      return (await (await fetch(url, { headers: { accept: 'application/json' } })).json()).instance.status;
    };
    await reaches(gateway, routes[0], undefined, 'gateway orders orders payments');
    await reaches(gateway, routes[0], 'alice', 'gateway orders orders laptop');

    const mixed = await Promise.all([trails('alice'), trails(), trails('bob'), trails('ALICE'), trails()]);
    expect(mixed).toEqual(['laptop', 'payments', 'payments', 'laptop', 'payments'].map(endingAt));
    await reaches(laptop, 'grpc:orders,get:payments', undefined, 'laptop orders laptop');
    for (const path of ['apps/PAYMENTS', 'vips/payments', 'svips/payments']) {
      const list = await (await fetch(registry.url + path)).text();
      expect([list.includes('>payments</instanceId>'), list.includes('laptop')]).toEqual([true, false]);
    }
    const resolver = new Resolver();
    resolver.setServers([`127.0.0.1:${/Answering DNS .*:(\d+)/.exec(registry.program.output)![1]}`]);
    expect(await resolver.resolveSrv('_payments._tcp.service.muster')).toHaveLength(1);

    // The gateway has no connection to the laptop yet, so its own calls also have to wait for their handshakes.
    laptop.signal('SIGSTOP');
    const direct = [...PROTOCOLS, 'get', 'post', 'get', 'post'].map((protocol) => `${protocol}:payments`);
    const held = [trails('alice'), Promise.all(direct.map((route) => gateway.call(route, 'alice')))];
    await sleep(PAUSE_MS);
    held.push(trails('alice'));
    expect([await trails(), await statusOfLaptop()]).toEqual([endingAt('payments'), 'UP']);
    laptop.signal('SIGCONT');
    expect(await Promise.all(held)).toEqual([
      endingAt('laptop'),
      direct.map(() => 'gateway laptop'),
      endingAt('laptop'),
    ]);

    await laptop.stop('SIGKILL');
    await trails();
    expect(await trails('alice')).toEqual(endingAt('payments'));
    await eventually(async () => {
      await trails('alice');
      expect(await statusOfLaptop()).toBe('DOWN');
    }, 60_000);
  }, 240_000);

  (hasNamespaces ? it : it.skip)(
    'falls back while its machine is gone, and gets its calls again when it is back',
    async () => {
      const link = await twoMachines();
      const { near, far } = link;
      const urls = [(await startMuster([], { host: near.address, prefix: near.prefix })).url];
      const on = ({ prefix, address }: typeof near, env: object) => ({
        prefix,
        env: { ...env, EUREKA_INSTANCE_HOSTNAME: address },
      });
      const [gateway] = await Promise.all([
        startHop('gateway', 'gateway', urls, on(near, STAGING)),
        startHop('payments', 'payments', urls, on(near, STAGING)),
        startHop('payments', 'laptop', urls, on(far, LAPTOP)),
      ]);
      await reaches(gateway, 'get:payments', undefined, 'gateway payments');
      await reaches(gateway, 'get:payments', 'alice', 'gateway laptop');
      link.dropPackets();
      // The first call takes the open connection and may be repeated. The second needs a new one, and is never sent.
      const trails = [gateway.call('get:payments', 'alice'), gateway.call('post:payments', 'alice')];
      expect(await Promise.all(trails)).toEqual(['gateway payments', 'gateway payments']);
      link.heal();
      await reaches(gateway, 'post:payments', 'alice', 'gateway laptop');
    },
    180_000,
  );
});
