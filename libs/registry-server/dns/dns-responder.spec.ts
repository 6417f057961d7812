import { describe, expect, it } from '@jest/globals';
import dns from 'dns-packet';
import { anInstance } from '../../../test/support/instances.js';
import { TestCore } from '../../../test/support/registry-core.js';
import { DnsResponder } from './dns-responder.js';
import { ServiceRecords } from './service-records.js';

const edns = (more = {}) => ({ additionals: [{ type: 'OPT', name: '.', udpPayloadSize: 512, ...more }] });
const query = (name: string, type = 'A', more = {}) =>
  dns.encode({ type: 'query', id: 7, questions: [{ name, type }], ...more } as never);

function zone(domain = 'service.muster') {
  const { table, registry, splits } = new TestCore();
  const responder = new DnsResponder(new ServiceRecords(table), domain, { open: true });
  const add = (host: string, more = {}) =>
    registry.register(anInstance({ id: host, hostName: host, ipAddr: host, ...more }));
  const addMany = (count: number) => {
    for (let n = 0; n < count; n++) add(`198.18.${n >> 8}.${n & 255}`);
  };
  const send = (packet: Buffer, transport: 'udp' | 'tcp' = 'udp'): any =>
    dns.decode(responder.answer(packet, transport));
  const ask = (path: string, type = 'A', transport: 'udp' | 'tcp' = 'udp') =>
    send(query(path ? `${path}.${domain}` : domain, type), transport);
  const data = (path: string, type = 'A') => ask(path, type).answers.map((answer) => answer.data);
  return { registry, splits, responder, add, addMany, send, ask, data };
}

describe('the order of addresses', () => {
  it('puts each first once in a round of lookups that turn to TCP, for any size of service', () => {
    for (let size = 1; size <= 40; size++) {
      const { addMany, ask } = zone();
      addMany(size);
      const lookUp = () => {
        const reply = ask('orders');
        return (reply.flag_tc ? ask('orders', 'A', 'tcp') : reply).answers[0].data;
      };
      expect(new Set(Array.from({ length: size }, lookUp)).size).toBe(size);
    }
  });

  it.each([
    ['uses cut answers as they are', 24, 1],
    ['sends two queries for each lookup', 2, 2],
    ['takes turns with two other askers', 6, 3],
  ])('puts each first for an asker that %s', (_, size, queries) => {
    const { addMany, data } = zone();
    addMany(size);
    const firsts = new Set();
    for (let n = 0; n < 5000 && firsts.size < size; n++)
      firsts.add(Array.from({ length: queries }, () => data('orders'))[0][0]);
    expect(firsts.size).toBe(size);
  });
});

it('gives a service that outgrows TCP no fewer SRV records than one that fits', () => {
  const [fitting, larger] = [750, 900].map((size) => {
    const { addMany, ask } = zone();
    addMany(size);
    return ask('_orders._tcp', 'SRV', 'tcp').answers.length;
  });
  expect([fitting, larger > fitting]).toEqual([750, true]);
});

describe('SRV weights', () => {
  const ranks = ({ data }: ReturnType<typeof zone>) =>
    data('_orders._tcp', 'SRV')
      .sort((a, b) => a.target.localeCompare(b.target))
      .map(({ priority, weight }) => `${priority}/${weight}`);

  it.each([
    [
      ['40', ' 60 ', undefined],
      ['1/40', '1/60', '1/1'],
    ],
    [
      ['-3', 'heavy', '', '1e10'],
      ['1/1', '1/1', '1/1', '1/1'],
    ],
    [
      ['0', '1'],
      ['2/0', '1/1'],
    ],
    [
      ['0', '0'],
      ['1/1', '1/1'],
    ],
    [
      ['0.1', '0.5'],
      ['1/13107', '1/65535'],
    ],
    [
      ['1', '200000', '1000000'],
      ['1/1', '1/13107', '1/65535'],
    ],
  ])('for the metadata %j are %j', (weights, expected) => {
    const node = zone();
    weights.forEach((weight, n) =>
      node.add(`192.0.2.${n}`, { metadata: weight === undefined ? {} : { weight } }),
    );
    expect(ranks(node)).toEqual(expected);
  });

  it('follow a split, whatever the sizes of its groups, and a group at 0 % has no records', () => {
    const node = zone();
    const metadata = [{ v: '1' }, { v: '1', weight: '2' }, { v: '2' }, { v: '3' }];
    metadata.forEach((entries, n) => node.add(`192.0.2.${n}`, { metadata: entries }));
    const groups = [90, 10, 0].map((percent, n) => ({ value: `${n + 1}`, percent }));
    node.splits.write('ORDERS', { key: 'v', groups }, { origin: 'local' });
    expect(ranks(node)).toEqual(['1/32768', '1/65535', '1/10923']);
    expect(node.data('orders').sort()).toEqual(['192.0.2.0', '192.0.2.1', '192.0.2.2']);
    node.registry.editMetadata('ORDERS', '192.0.2.2', { weight: '0' });
    expect(ranks(node)).toEqual(['1/32768', '1/65535', '2/0']);
    node.splits.write('ORDERS', undefined, { origin: 'local' });
    expect(ranks(node)).toEqual(['1/1', '1/2', '2/0', '1/1']);
  });

  it('add up for one host and port, and follow edits', () => {
    const node = zone();
    node.add('192.0.2.1', { metadata: { weight: '2' }, vipAddress: 'orders,ORDERS' });
    node.add('192.0.2.1', { metadata: { weight: '3' }, id: 'twin' });
    expect(ranks(node)).toEqual(['1/5']);
    node.registry.editMetadata('ORDERS', 'twin', { weight: '0.5' });
    expect(ranks(node)).toEqual(['1/65535']);
    node.registry.cancel('ORDERS', 'twin');
    expect(ranks(node)).toEqual(['1/2']);
  });
});

describe('names', () => {
  it('above a dotted name exist for as long as it does', () => {
    const { add, ask, registry } = zone();
    add('192.0.2.1', { vipAddress: 'orders.eu.shop', status: 'DOWN' });
    add('192.0.2.2', { vipAddress: 'orders.us.shop' });
    const codes = () => ['eu.shop', 'eu.shop._tcp', 'shop', 'shop._tcp', 'eu'].map((path) => ask(path).rcode);
    expect(codes()).toEqual(['NOERROR', 'NOERROR', 'NOERROR', 'NOERROR', 'NXDOMAIN']);
    expect(ask('shop')).toMatchObject({ flag_aa: true, answers: [], authorities: [{ type: 'SOA' }] });
    registry.cancel('ORDERS', '192.0.2.1');
    expect(codes()).toEqual(['NXDOMAIN', 'NXDOMAIN', 'NOERROR', 'NOERROR', 'NXDOMAIN']);
    registry.cancel('ORDERS', '192.0.2.2');
    expect(new Set(codes())).toEqual(new Set(['NXDOMAIN']));
  });

  it('of services with only host names are one CNAME, and never beside an address', () => {
    const { add, ask, data } = zone();
    add('One.Example.');
    add('one.example');
    add('two.example');
    expect([...data('orders'), ...data('orders')].sort()).toEqual(['one.example', 'two.example']);
    for (const type of ['A', 'AAAA', 'TXT', 'CNAME', 'ANY'])
      expect(ask('orders', type).answers).toMatchObject([{ type: 'CNAME' }]);
    expect([data('_orders._tcp', 'SRV').length, data('_orders._tcp')]).toEqual([2, []]);
    expect(data('orders', 'SRV')).toHaveLength(2);
    add('2001:db8::1');
    expect([data('orders'), data('orders', 'CNAME'), data('orders', 'AAAA')]).toEqual([
      [],
      [],
      ['2001:db8::1'],
    ]);
  });

  it('give an IPv4 address that is written as IPv6 as an A record', () => {
    const { add, data } = zone();
    add('::ffff:192.0.2.1');
    expect([data('orders'), data('orders', 'AAAA')]).toEqual([['192.0.2.1'], []]);
  });

  it("of SRV targets cannot be taken by another service's VIP", () => {
    const { add, data } = zone();
    add('192.0.2.66', { app: 'TOY', vipAddress: 'ip-192-0-2-1.addr' });
    expect(data('ip-192-0-2-1.addr')).toEqual(['192.0.2.1']);
  });

  it('answer ANY with a type that they have, and the domain has an NS record', () => {
    const { add, ask, data } = zone();
    add('2001:db8::1');
    const paths = ['', 'orders', '_orders._tcp', 'ip-192-0-2-1.addr'];
    expect(paths.map((path) => ask(path, 'ANY').answers[0]?.type)).toEqual(['SOA', 'AAAA', 'SRV', 'A']);
    expect(data('', 'NS')).toEqual(['service.muster']);
  });

  it('match without regard to the case of ASCII letters only', () => {
    const { add, ask } = zone();
    add('192.0.2.1', { vipAddress: 'kafka' });
    expect(ask('KaFkA').answers).toMatchObject([{ name: 'KaFkA.service.muster' }]);
    expect(ask('\u212Aafka').rcode).toBe('NXDOMAIN');
  });

  it.each([0x2e, 0xff, 0])('with the byte %d in a label are answered, and repeated exactly', (byte) => {
    const { add, responder } = zone();
    add('192.0.2.1', { vipAddress: 'a.b' });
    for (const [name, rcode] of [
      ['a-b.service.muster', 'NXDOMAIN'],
      ['a-b.example', 'REFUSED'],
    ]) {
      const packet = query(name);
      packet[14] = byte;
      const reply = responder.answer(packet, 'udp');
      expect(dns.decode(reply)).toMatchObject({ rcode });
      expect(reply.subarray(12, packet.length)).toEqual(packet.subarray(12));
    }
  });
});

describe('a reply', () => {
  it('is not truncated for want of room for additional records', () => {
    const { addMany, ask } = zone();
    addMany(5);
    const reply = ask('_orders._tcp', 'SRV');
    expect([reply.flag_tc, reply.answers.length, reply.additionals.length]).toEqual([false, 5, 1]);
    expect(ask('_orders._tcp', 'SRV', 'tcp').additionals).toHaveLength(5);
  });

  it('is truncated when the SOA record of an empty answer does not fit', () => {
    const { ask } = zone(Array(4).fill('d'.repeat(45)).join('.'));
    expect([ask('nothing').flag_tc, ask('nothing', 'A', 'tcp').authorities.length]).toEqual([true, 1]);
  });

  it('follows the rules for classes and for EDNS', () => {
    const { add, send } = zone();
    add('192.0.2.1');
    const orders = (more = {}) => query('orders.service.muster', 'A', more);
    const inClass = (code: number) => Buffer.concat([orders().subarray(0, -1), Buffer.of(code)]);
    expect(send(inClass(77)).rcode).toBe('REFUSED');
    expect(send(inClass(255))).toMatchObject({ flag_aa: false, answers: [{ type: 'A' }] });
    expect(send(orders(edns({ flags: dns.DNSSEC_OK }))).additionals).toMatchObject([{ flag_do: true }]);
    expect(send(orders(edns())).additionals).toMatchObject([{ flag_do: false }]);
    expect(send(orders(edns()).subarray(0, -3)).rcode).toBe('FORMERR');
    const named = Buffer.concat([orders(), Buffer.from('\x01x'), orders(edns()).subarray(-11)]);
    named[11] = 1;
    expect(send(named).rcode).toBe('FORMERR');
  });
});
