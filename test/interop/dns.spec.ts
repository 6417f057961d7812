import { Resolver } from 'node:dns/promises';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buffer, text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, afterEach, describe, expect, it } from '@jest/globals';
import dns from 'dns-packet';
import { startProvider } from '../faults/support/services.js';
import { eventually } from '../support/eventually.js';
import { anInstance } from '../support/instances.js';
import { startMuster } from '../support/muster-process.js';
import { configureNginx, spawnNginx } from '../support/nginx.js';
import { freePort, Program, stopPrograms } from '../support/processes.js';
import { closeRegistries, startRegistry } from '../support/registry-app.js';

const MANUAL = readFileSync('docs/dns-and-probes.md', 'utf8');
const folder = mkdtempSync(join(tmpdir(), 'muster-dns-'));

afterEach(() => Promise.all([stopPrograms(), closeRegistries()]));
afterAll(() => rmSync(folder, { recursive: true }));

const PROXIES = {
  nginx: async (configuration: string) => {
    await configureNginx(folder, configuration);
    return spawnNginx(folder);
  },
  haproxy: async (configuration: string) => {
    writeFileSync(join(folder, 'haproxy.cfg'), configuration);
    return new Program('haproxy', ['-db', '-n', '100', '-f', join(folder, 'haproxy.cfg')], {
      env: { PATH: `${process.env.PATH}:/usr/sbin` },
    });
  },
};

it.each(Object.keys(PROXIES))(
  "%s follows a start and a stop within 2 s, with the manual's configuration",
  async (name) => {
    const [dnsPort, proxyPort, port] = [await freePort(), await freePort(), await freePort()];
    const { url } = await startMuster([`--muster.dns.port=${dnsPort}`]);
    const start = (id: string, host: string) =>
      startProvider(id, [url], {
        env: {
          LISTEN_HOST: host,
          LISTEN_PORT: `${port}`,
          EUREKA_INSTANCE_HOSTNAME: host,
          MUSTER_CLIENT_MINDRAINPERIOD: '4s',
        },
      });
    const a = await start('a', '127.0.0.2');
    const written = new RegExp(`\`\`\`${name}\\n([^]*?)\`\`\``).exec(MANUAL)[1];
    await PROXIES[name](
      written
        .replace('8600', `${dnsPort}`)
        .replace(/:?8080/, `127.0.0.1:${proxyPort}`)
        .replace(':3000', `:${port}`),
    );
    const call = () =>
      new Promise((resolve, reject) =>
        get(`http://127.0.0.1:${proxyPort}/work`, { agent: false }, (it) => resolve(text(it))).on(
          'error',
          reject,
        ),
      );
    await eventually(async () => expect(await call()).toBe(`${a.child.pid}`));

    const b = await start('b', '127.0.0.3');
    const startedAt = Date.now();
    await eventually(async () => expect(await call()).toBe(`${b.child.pid}`));
    expect(Date.now() - startedAt).toBeLessThan(2000);

    a.signal('SIGTERM');
    await a.says('Stopping');
    await sleep(2000);
    expect(new Set(await Promise.all(Array.from({ length: 20 }, call)))).toEqual(new Set([`${b.child.pid}`]));
  },
  120_000,
);

async function registryWithDns() {
  const port = await freePort();
  const { core } = await startRegistry({
    keys: { 'muster.dns.port': port, 'muster.dns.address': '127.0.0.1' },
  });
  const add = (vipAddress: string, host: string, more = {}) =>
    core.registry.register(
      anInstance({ id: `${vipAddress}/${host}`, vipAddress, hostName: host, ipAddr: host, ...more }),
    );
  return { port, add };
}

it('HAProxy divides weights by 256, and gives none to a weight of 0', async () => {
  const { port, add } = await registryWithDns();
  const [proxyPort, statsPort, unusedPort] = [await freePort(), await freePort(), await freePort()];
  for (const [n, weight] of ['0', '3', '2560', '7680'].entries())
    add('orders', `127.0.0.${n + 2}`, { port: unusedPort, metadata: { weight } });
  const written = /```haproxy\n([^]*?)```/.exec(MANUAL)[1];
  await PROXIES.haproxy(
    `global\n  stats socket ipv4@127.0.0.1:${statsPort}\n` +
      written.replace('8600', `${port}`).replace(':8080', `127.0.0.1:${proxyPort}`),
  );
  await eventually(async () => {
    const state = await text(connect(statsPort, '127.0.0.1').end('show servers state\n'));
    const servers = state.split('\n').map((line) => line.split(' '));
    const weights = servers.filter((it) => it[4]?.startsWith('127.')).map((it) => `${it[4]}=${it[7]}`);
    expect(weights.sort()).toEqual(['127.0.0.2=0', '127.0.0.3=1', '127.0.0.4=10', '127.0.0.5=30']);
  });
});

describe('Unbound in strict mode', () => {
  /**
   * Starts the Unbound resolver in front of Muster's DNS server. Unbound cannot reach any outside server: it sends
   * only from loopback, and even its queries for the root zone go to Muster.
   */
  async function behindUnbound() {
    const { port: musterPort, add } = await registryWithDns();
    const port = await freePort();
    const stub = /```unbound\n([^]*?)```/.exec(MANUAL)[1].replace('8600', `${musterPort}`);
    writeFileSync(
      join(folder, 'example.zone'),
      '$ORIGIN example.\n@ 0 SOA @ @ 1 60 60 60 0\n@ 0 NS @\none 0 A 192.0.2.101\ntwo 0 A 192.0.2.102\n',
    );
    writeFileSync(
      join(folder, 'unbound.conf'),
      `server:
        interface: 127.0.0.1@${port}
        outgoing-interface: 127.0.0.1
        do-ip6: no
        username: ""
        chroot: ""
        pidfile: ""
        directory: "${folder}"
        use-syslog: no
        module-config: "iterator"
        qname-minimisation: yes
        qname-minimisation-strict: yes
        harden-below-nxdomain: yes
        use-caps-for-id: yes
        rrset-roundrobin: no
      stub-zone:
        name: "."
        stub-addr: 127.0.0.1@${musterPort}
      auth-zone:
        name: example
        zonefile: example.zone
        for-downstream: no\n${stub}`,
    );
    const unbound = new Program('unbound', ['-d', '-c', join(folder, 'unbound.conf')], {
      env: { PATH: `${process.env.PATH}:/usr/sbin` },
    });
    await eventually(() => expect(unbound.output).toContain('start of service'));
    const resolver = new Resolver();
    resolver.setServers([`127.0.0.1:${port}`]);
    return { add, resolver, port };
  }

  it('finds dotted names, their SRV records and their targets', async () => {
    const { add, resolver } = await behindUnbound();
    add('orders.eu.shop', '192.0.2.1', { metadata: { weight: '40' } });
    add('orders.eu.shop', '2001:db8::1');
    expect(await resolver.resolveNs('service.muster')).toEqual(['service.muster']);
    expect(await resolver.resolve4('orders.eu.shop.service.muster')).toEqual(['192.0.2.1']);
    expect(await resolver.resolve6('orders.eu.shop.service.muster')).toEqual(['2001:db8::1']);
    const records = await resolver.resolveSrv('_orders.eu.shop._tcp.service.muster');
    const [light, heavy] = records.sort((a, b) => a.weight - b.weight);
    expect([light.weight, heavy.weight]).toEqual([1, 40]);
    expect(await resolver.resolve4(heavy.name)).toEqual(['192.0.2.1']);
    expect(await resolver.resolve6(light.name)).toEqual(['2001:db8::1']);
    await expect(resolver.resolve4('eu.shop.service.muster')).rejects.toMatchObject({ code: 'ENODATA' });
    await expect(resolver.resolve4('us.shop.service.muster')).rejects.toMatchObject({ code: 'ENOTFOUND' });
  });

  it('follows instances that have only a host name', async () => {
    const { add, resolver } = await behindUnbound();
    add('legacy', 'one.example');
    add('legacy', 'two.example');
    const seen = new Set();
    await eventually(async () => {
      seen.add((await resolver.resolve4('legacy.service.muster')).join());
      expect(seen).toEqual(new Set(['192.0.2.101', '192.0.2.102']));
    }, 30_000);
    const records = await resolver.resolveSrv('_legacy._tcp.service.muster');
    expect(records.map(({ name }) => name).sort()).toEqual(['one.example', 'two.example']);
  });

  it('gets all of a service that needs TCP, and a part of one that exceeds even that', async () => {
    const { add, resolver, port } = await behindUnbound();
    for (let n = 0; n < 100; n++) add('large', `192.0.2.${n}`);
    for (let n = 0; n < 2000; n++) add('huge', `2001:db8::${n + 1}`);
    expect(await resolver.resolve4('large.service.muster')).toHaveLength(100);
    const socket = connect(port, '127.0.0.1');
    const questions = [{ name: 'huge.service.muster', type: 'AAAA' as const }];
    socket.write(dns.streamEncode({ type: 'query', flags: dns.RECURSION_DESIRED, questions }));
    await once(socket, 'readable');
    const reply = dns.streamDecode(await buffer(socket.end()));
    expect([reply.rcode, reply.answers.length > 1000]).toEqual(['NOERROR', true]);
  });
});
