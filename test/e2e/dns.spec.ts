import { createSocket } from 'node:dgram';
import { Resolver } from 'node:dns/promises';
import { once } from 'node:events';
import { connect } from 'node:net';
import { afterEach, describe, expect, it } from '@jest/globals';
import dns from 'dns-packet';
import fc from 'fast-check';
import { MAX_TCP_CONNECTIONS } from '#registry-server/dns/dns-listener';
import { DnsResponder } from '#registry-server/dns/dns-responder';
import { ServiceRecords } from '#registry-server/dns/service-records';
import { Readiness } from '#registry-server/registry/readiness';
import { eventually } from '../support/eventually.js';
import { anInstance } from '../support/instances.js';
import { freePort } from '../support/processes.js';
import { closeRegistries, startRegistry } from '../support/registry-app.js';
import { TestCore } from '../support/registry-core.js';

const ORDERS = 'orders.service.muster';
const SRV = '_orders._tcp.service.muster';
const edns = (udpPayloadSize: number, more = {}) => ({
  additionals: [{ type: 'OPT', name: '.', udpPayloadSize, ...more }],
});
const query = (name: string, type = 'A', more = {}) =>
  dns.encode({ type: 'query', id: 7, questions: [{ name, type }], ...more } as never);

afterEach(closeRegistries);

async function node(keys = {}) {
  const registry = await startRegistry({
    keys: { 'muster.dns.port': 0, 'muster.dns.address': '127.0.0.1', ...keys },
  });
  const port = Number(/Answering DNS .*:(\d+)/.exec(registry.logs.join('\n'))[1]);
  const resolver = new Resolver();
  resolver.setServers([`127.0.0.1:${port}`]);
  const add = (id: string, more = {}) =>
    registry.core.registry.register(anInstance({ id, hostName: id, ipAddr: id, port: 80, ...more }));
  const send = async (...packets: Buffer[]) => {
    const socket = createSocket('udp4');
    for (const packet of packets) socket.send(packet, port, '127.0.0.1');
    const [bytes] = await once(socket, 'message');
    socket.close();
    return { ...(dns.decode(bytes) as any), size: bytes.length };
  };
  return { registry, port, resolver, add, send };
}

describe('DNS', () => {
  it("gives Node's resolver the instances that are UP, and follows changes", async () => {
    const { registry, resolver, add } = await node();
    add('192.0.2.1');
    add('same-host', { ipAddr: '192.0.2.1', port: 81 });
    add('2001:db8::1');
    add('named.example', { port: 82 });
    add('192.0.2.8', { status: 'DOWN' });
    add('192.0.2.9', { vipAddress: 'canary-1.0', secureVipAddress: '' });
    expect([await resolver.resolve4('ORDERS.Service.Muster'), await resolver.resolve6(ORDERS)]).toEqual([
      ['192.0.2.1'],
      ['2001:db8::1'],
    ]);
    expect(await resolver.resolve4('canary-1.0.service.muster')).toEqual(['192.0.2.9']);
    const targets = (await resolver.resolveSrv(SRV)).map(({ name, port }) => `${name}:${port}`).sort();
    expect(targets).toEqual([
      'ip-192-0-2-1.addr.service.muster:80',
      'ip-192-0-2-1.addr.service.muster:81',
      'ip-2001xdb8xx1.addr.service.muster:80',
      'named.example:82',
    ]);
    expect(await resolver.resolve6('ip-2001xdb8xx1.addr.service.muster')).toEqual(['2001:db8::1']);
    registry.core.registry.cancel('ORDERS', '192.0.2.1');
    expect(await resolver.resolve4(ORDERS)).toEqual(['192.0.2.1']);
    registry.core.registry.override('ORDERS', 'same-host', 'OUT_OF_SERVICE');
    await expect(resolver.resolve4(ORDERS)).rejects.toMatchObject({ code: 'ENODATA' });
  });

  it('gives each kind of question its code', async () => {
    const { add, send, registry } = await node();
    add('192.0.2.1');
    for (const [packet, rcode, answers] of [
      [query('oRdErS.service.MUSTER'), 'NOERROR', 1],
      [query(ORDERS, 'AAAA'), 'NOERROR', 0],
      [query(ORDERS, 'TXT'), 'NOERROR', 0],
      [query('_tcp.service.muster'), 'NOERROR', 0],
      [query('service.muster', 'SOA'), 'NOERROR', 1],
      [query('nothing.service.muster'), 'NXDOMAIN', 0],
      [query('example.com'), 'REFUSED', 0],
      [query('xservice.muster'), 'REFUSED', 0],
      [query('service.muster', 'AXFR'), 'REFUSED', 0],
      [query(ORDERS, 'A', { flags: 5 << 11 }), 'NOTIMP', 0],
      [query(ORDERS, 'A', { questions: [] }), 'FORMERR', 0],
    ] as const) {
      const { questions } = dns.decode(packet);
      expect(await send(packet)).toMatchObject({
        id: 7,
        rcode,
        questions,
        flag_ra: false,
        answers: { length: answers },
      });
    }
    expect((await send(query(ORDERS, 'A', edns(1232, { ednsVersion: 1 })))).additionals).toMatchObject([
      { extendedRcode: 1 },
    ]);
    registry.app.get(Readiness).open = false;
    expect((await send(query('nothing.service.muster'))).rcode).toBe('SERVFAIL');
  });

  it('cuts at whole records, rotates what is cut, and gives all over TCP', async () => {
    const { add, send, resolver } = await node();
    for (let n = 0; n < 100; n++) add(`192.0.2.${n}`);
    const seen = new Set();
    for (const size of [512, 1232, 4096, 4096]) {
      const reply = await send(query(SRV, 'SRV', size > 512 ? edns(size) : {}));
      expect([reply.flag_tc, reply.size <= size, reply.size > size - 150]).toEqual([true, true, true]);
      expect(reply.additionals.filter(({ type }) => type === 'A')).toHaveLength(reply.answers.length);
      for (const { data } of reply.answers) {
        expect(seen.has(data.target)).toBe(false);
        seen.add(data.target);
      }
    }
    expect(await resolver.resolveSrv(SRV)).toHaveLength(100);
  });

  it('drops and counts what is no query, and limits TCP connections', async () => {
    const { send, registry, port } = await node();
    // The name in this query is a compression pointer that points to itself.
    const loop = Buffer.from('000700000001000000000000c00c00010001', 'hex');
    expect(
      (await send(Buffer.of(1), loop, query(ORDERS, 'A', { type: 'response' }), query('example.com'))).rcode,
    ).toBe('REFUSED');
    const sockets = Array.from({ length: MAX_TCP_CONNECTIONS + 1 }, () =>
      connect(port, '127.0.0.1')
        .on('error', () => {})
        .resume(),
    );
    await eventually(() => expect(sockets.filter(({ closed }) => closed)).toHaveLength(1));
    await once(sockets[0].end(Buffer.of(0, 1, 9)), 'close');
    expect((await registry.send('GET', 'muster/prometheus')).text).toContain(
      'muster_dns_queries_total{result="malformed"} 4',
    );
  });

  it('never throws, whatever is registered or asked', () => {
    const core = new TestCore();
    const responder = new DnsResponder(new ServiceRecords(core.table), 'service.muster', { open: true });
    const hosts = fc.oneof(
      fc.ipV4(),
      fc.ipV6(),
      fc.string({ minLength: 1 }),
      fc.constantFrom('::', '::ffff:1.2.3.4', 'fe80::1%eth0', 'a'.repeat(70)),
    );
    const damage = fc.array(fc.tuple(fc.nat(55), fc.nat(255)), { maxLength: 2 });
    const property = fc.property(
      hosts,
      fc.constantFrom('A', 'AAAA', 'SRV'),
      damage,
      (host, type, changes) => {
        core.registry.register(anInstance({ hostName: host, ipAddr: host }));
        const packet = query(ORDERS, type, edns(512));
        for (const [at, byte] of changes) packet[at] = byte;
        const reply = responder.answer(packet, 'udp');
        expect(reply ? dns.decode(reply).type : changes.length > 0 && 'response').toBe('response');
      },
    );
    fc.assert(property, { seed: 1, numRuns: 2000 });
  });

  it.each([
    ['an ordinary socket', false],
    ['a socket that would share it', true],
  ])('does not start on a UDP port that is held by %s', async (_, reuseAddr) => {
    const other = createSocket({ type: 'udp4', reuseAddr });
    await once(other.bind(await freePort(), '127.0.0.1'), 'listening');
    const starting = node({ 'muster.dns.port': other.address().port, 'muster.dns.address': '0.0.0.0' });
    await expect(starting.finally(() => other.close())).rejects.toThrow(/muster.dns.port.*EADDRINUSE/);
  });

  it('says that it has no login, and names a port that is taken', async () => {
    const { registry, port } = await node({ 'spring.security.user.password': 'secret' });
    expect(registry.logs.join()).toContain('DNS has no login');
    await expect(node({ 'muster.dns.port': port })).rejects.toThrow(/muster.dns.port.*EADDRINUSE/);
  });
});
