import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Server, type Socket } from 'node:net';
import { pipeline } from 'node:stream';
import { createServer as createTlsServer } from 'node:tls';
import { afterAll, afterEach, describe, expect, it, jest } from '@jest/globals';
import { identityOf, storeFile } from '../../support/certificates.js';
import { eventually } from '../../support/eventually.js';
import { freePort } from '../../support/processes.js';
import { expectHealth, openNode, startNode, stopEverything } from './nodes.js';
import { openOnOldestDriver, removeOldestDriver } from './oldest-driver.js';
import { findHome, MASTER, PATIENCE_MS, RedisServer, startRedis, startShards } from './servers.js';

const TLS_HANDSHAKE = 0x16;
const TRUST = { 'trust-store': storeFile('root.pem') };
const gateways: Server[] = [];

jest.setTimeout(3 * PATIENCE_MS);
afterEach(async () => {
  await stopEverything();
  for (const gateway of gateways.splice(0)) gateway.close();
});

afterAll(removeOldestDriver);

/**
 * Starts a proxy that terminates TLS in front of a Redis, as hosting services do, and records the server names that clients
 * send. Connections without TLS are passed through as well, because the test's Sentinel watches its master without TLS.
 */
async function gatewayTo(redis: RedisServer, identity = identityOf('cousin')) {
  const names = new Set<unknown>();
  const forward = (socket: Socket) => pipeline(socket, connect(redis.port, '127.0.0.1'), socket, () => {});
  const tls = createTlsServer(identity, (socket) => {
    names.add(socket.servername);
    forward(socket);
  });
  const server = createServer((socket) =>
    socket
      .on('error', () => {})
      .once('data', (first) => {
        socket.pause().unshift(first);
        if (first[0] === TLS_HANDSHAKE) tls.emit('connection', socket);
        else forward(socket);
      }),
  );
  gateways.push(server);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return { port: (server.address() as AddressInfo).port, names };
}

const expectBothDriversUp = async (url: string) =>
  expectHealth(await Promise.all([openNode(url, TRUST), openOnOldestDriver(url, TRUST)]), { status: 'UP' });

// The proxy's certificate is valid for the name localhost, but not for any IP address.
describe.each(['localhost', '127.0.0.1'])('the server name, when Redis announces %s', (announced) => {
  it('is sent to the nodes of a Cluster', async () => {
    const shards = await startShards([
      'cluster-announce-ip 127.0.0.1',
      'cluster-announce-hostname localhost',
      `cluster-preferred-endpoint-type ${announced === 'localhost' ? 'hostname' : 'ip'}`,
    ]);
    const { home, others } = await findHome(shards);
    const [seed, shard] = [await gatewayTo(others[0]!), await gatewayTo(home)];
    await home.call('config', 'set', 'cluster-announce-port', shard.port);
    await eventually(
      () => expect(others[0]!.call('exists', '{muster}:meta')).rejects.toThrow(`${announced}:${shard.port}`),
      PATIENCE_MS,
    );
    await expectBothDriversUp(`rediss+cluster://localhost:${seed.port}`);
    expect([[...seed.names], [...shard.names]]).toEqual([['localhost'], ['localhost']]);
  });

  it('is sent to Sentinel and to its master', async () => {
    const master = await gatewayTo(await startRedis());
    const lines = [
      'resolve-hostnames yes',
      'announce-hostnames yes',
      `monitor ${MASTER} ${announced} ${master.port} 1`,
    ];
    const config = lines.map((line) => `sentinel ${line}`);
    const sentinel = await gatewayTo(
      await new RedisServer(await freePort(), config, ['--sentinel']).says(/\+monitor/),
    );
    await expectBothDriversUp(`rediss+sentinel://localhost:${sentinel.port}/${MASTER}`);
    expect([[...sentinel.names], [...master.names]]).toEqual([['localhost'], ['localhost']]);
  });
});

describe('a Redis over TLS', () => {
  it('must prove an address that the URL names', async () => {
    const { port } = await gatewayTo(await startRedis());
    const node = await startNode(`rediss://127.0.0.1:${port}`, TRUST);
    await eventually(() => expect(node.logs.join()).toContain("does not match certificate's altnames"));
  });

  it("is trusted by an intermediate in the trust store, and not by the one in the node's key store", async () => {
    const { port } = await gatewayTo(await startRedis(), identityOf('rsa', 'intermediate'));
    const url = `rediss://localhost:${port}`;
    const own = { 'key-store': storeFile('openssl-no-password.p12') };
    await expectHealth([await openNode(url, { ...own, 'trust-store': storeFile('intermediate.pem') })], {
      status: 'UP',
    });
    const wary = await startNode(url, { ...own, 'trust-store': storeFile('outsider.pem') });
    await eventually(() => expect(wary.logs.join()).toContain('unable to get local issuer certificate'));
  });
});
