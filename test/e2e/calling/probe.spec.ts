import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { expect, it } from '@jest/globals';
import { TcpProbe } from '#discovery-client/balancing/watching/tcp-probe';
import { eventually } from '../../support/eventually.js';
import { closeProviders, provider, REFUSING } from './providers.js';

const probeAt = (port: number | string) =>
  new TcpProbe({ remoteAddress: '127.0.0.1', remotePort: Number(port) });

it('a probe is closed by a server that runs, and no handler sees it', async () => {
  const { uri, seen } = await provider();
  const probes = [uri, REFUSING].map((each) => probeAt(new URL(each).port));
  await eventually(() => expect(probes.map(({ stage }) => stage)).toEqual(['closed', 'closed']));
  expect(seen).toEqual([]);
  closeProviders();
});

it('a probe stays connected until the process reacts, and finds the machine by knocking', async () => {
  const server = createServer({ allowHalfOpen: true }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const probe = probeAt((server.address() as AddressInfo).port);
  const [socket] = await once(server, 'connection');
  probe.checkMachine();
  await eventually(() => expect([probe.stage, probe.isMachineReachable]).toEqual(['connected', true]));
  socket.resume().end();
  await eventually(() => expect(probe.stage).toBe('closed'));
  probe.close();
  server.close();
});
