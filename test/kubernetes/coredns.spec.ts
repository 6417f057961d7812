// Runs the manual's stub domain in a real CoreDNS, in front of real registry nodes.
import { createSocket } from 'node:dgram';
import { Resolver } from 'node:dns/promises';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, it } from '@jest/globals';
import dns from 'dns-packet';
import { cleanUp, temporaryFolder } from '../interop/support/folders.js';
import { eventually } from '../support/eventually.js';
import { type MusterProcess, startMuster } from '../support/muster-process.js';
import { freePort } from '../support/processes.js';
import { TcpRelay } from '../support/tcp-relay.js';
import { startTool } from './support/tools.js';

const STUB = /```corefile\n([^]*?)```/.exec(readFileSync('docs/dns-and-probes.md', 'utf8'))![1]!;
const ORDERS = 'orders.service.muster';
/**
 * CoreDNS sends from 127.0.0.1, and tries a dead node from one port after another. If the node had that address too,
 * CoreDNS would soon send from the node's own port, and receive its own query.
 */
const NODE_ADDRESS = '127.0.0.2';

afterEach(cleanUp);

async function startNode(args: string[] = []) {
  const dnsPort = await freePort(NODE_ADDRESS);
  const listener = [`--muster.dns.port=${dnsPort}`, `--muster.dns.address=${NODE_ADDRESS}`];
  return Object.assign(await startMuster([...listener, ...args]), { dnsPort });
}

const add = (node: MusterProcess, host: string) =>
  node.register('ORDERS', host, { hostName: host, ipAddr: host, vipAddress: 'orders' });

/**
 * Starts CoreDNS with the manual's block, in which the two nodes' addresses are replaced by `upstreams`. Beside it is a
 * block for all other names, which has a cache as a cluster's does, and forwards nothing.
 */
async function spawnCoreDns(upstreams: string[], edit = (stub: string) => stub) {
  const [port, folder] = [await freePort(), temporaryFolder()];
  const stub = edit(STUB).replace(/(?<=forward \. )\S+ \S+/, upstreams.join(' '));
  const corefile = `.:53 {\n cache 30\n}\n${stub}`.replaceAll(':53 {', `:${port} {\n bind 127.0.0.1`);
  writeFileSync(join(folder, 'Corefile'), corefile);
  return { port, program: startTool('coredns', ['-conf', 'Corefile'], folder) };
}

async function startCoreDns(dnsPorts: number[], edit?: (stub: string) => string) {
  const upstreams = dnsPorts.map((port) => `${NODE_ADDRESS}:${port}`);
  const { port, program } = await spawnCoreDns(upstreams, edit);
  await eventually(() => expect(program.output).toContain('CoreDNS-'));
  const resolver = new Resolver();
  resolver.setServers([`127.0.0.1:${port}`]);
  /** Sends one query for A records over UDP, with no EDNS and no second attempt. */
  const ask = async (name: string) => {
    const socket = createSocket('udp4').bind(0, '127.0.0.1');
    const query = { type: 'query', flags: dns.RECURSION_DESIRED, questions: [{ name, type: 'A' }] } as const;
    socket.send(dns.encode(query as never), port, '127.0.0.1');
    const [reply] = await once(socket, 'message').finally(() => socket.close());
    return dns.decode(reply) as any;
  };
  return { resolver, ask };
}

it('answers A, AAAA and SRV with a lifetime of 0, and shows each change at once', async () => {
  const node = await startNode();
  const { resolver, ask } = await startCoreDns([node.dnsPort]);
  expect((await ask(ORDERS)).rcode).toBe('NXDOMAIN');
  await add(node, '192.0.2.1');
  await add(node, '2001:db8::1');
  expect((await ask(ORDERS)).answers).toMatchObject([{ data: '192.0.2.1', ttl: 0 }]);
  expect(await resolver.resolve6(`${ORDERS}.`)).toEqual(['2001:db8::1']);
  const records = await resolver.resolveSrv('_orders._tcp.service.muster');
  expect(records).toHaveLength(2);
  const target = records.find(({ name }) => name.includes('192'))!;
  expect(await resolver.resolve4(target.name)).toEqual(['192.0.2.1']);

  await node.send('DELETE', 'apps/ORDERS/192.0.2.1');
  expect(await ask(ORDERS)).toMatchObject({ rcode: 'NOERROR', answers: [] });
});

it('raises the lifetime to five seconds if the block has a cache', async () => {
  const node = await startNode();
  const { ask } = await startCoreDns([node.dnsPort], (stub) => stub.replace('errors', 'cache 30'));
  await add(node, '192.0.2.1');
  expect((await ask(ORDERS)).answers).toMatchObject([{ ttl: 5 }]);
});

it('truncates a large answer over UDP, and gives all of it over TCP', async () => {
  const node = await startNode();
  const { resolver, ask } = await startCoreDns([node.dnsPort]);
  for (let n = 1; n <= 12; n++) await add(node, `192.0.2.${n}`);
  expect((await ask(ORDERS)).flag_tc).toBe(false);
  await add(node, '192.0.2.13');
  expect((await ask(ORDERS)).flag_tc).toBe(true);
  for (let n = 14; n <= 250; n++) await add(node, `192.0.2.${n}`);
  expect(await resolver.resolve4(ORDERS)).toHaveLength(250);
  expect(await resolver.resolveSrv('_orders._tcp.service.muster')).toHaveLength(250);
});

it('asks the next node if one is down, and says SERVFAIL if all are', async () => {
  const nodes = await Promise.all([startNode(), startNode()]);
  for (const node of nodes) await add(node, '192.0.2.1');
  const { ask } = await startCoreDns(nodes.map(({ dnsPort }) => dnsPort));
  await nodes[0].program.stop('SIGKILL');
  for (let n = 0; n < 20; n++) expect((await ask(ORDERS)).answers).toHaveLength(1);
  await nodes[1].program.stop('SIGKILL');
  expect((await ask(ORDERS)).rcode).toBe('SERVFAIL');
});

it('passes on the SERVFAIL of a node that is starting, although another is ready', async () => {
  const ready = await startNode();
  await add(ready, '192.0.2.1');
  const silentPeer = await TcpRelay.to(ready.port);
  silentPeer.cut();
  try {
    const starting = await startNode([
      `--eureka.client.service-url.defaultZone=http://127.0.0.1:${silentPeer.port}/eureka/`,
    ]);
    const { ask } = await startCoreDns([starting.dnsPort, ready.dnsPort]);
    const codes = new Set();
    for (let n = 0; n < 40; n++) codes.add((await ask(ORDERS)).rcode);
    expect(codes).toEqual(new Set(['NOERROR', 'SERVFAIL']));
  } finally {
    await silentPeer.close();
  }
});

it('gives only the CNAME of a service that has only host names', async () => {
  const node = await startNode();
  const { ask } = await startCoreDns([node.dnsPort]);
  await add(node, 'orders.example');
  expect((await ask(ORDERS)).answers).toMatchObject([{ type: 'CNAME', data: 'orders.example' }]);
});

it('does not start with a host name to forward to', async () => {
  const { program } = await spawnCoreDns(['muster.example:8600']);
  expect(await program.exited).toBe(1);
  expect(program.output).toContain('not an IP address or file');
});
