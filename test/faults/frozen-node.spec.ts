import { afterEach, expect, it, jest } from '@jest/globals';
import { eventually } from '../support/eventually.js';
import { startMuster } from '../support/muster-process.js';
import { urlAt } from '../support/peer-keys.js';
import { freePort, stopPrograms } from '../support/processes.js';
import { RegistryHttp } from '../support/registry-http.js';
import { startProvider } from './support/services.js';

const PATIENCE_MS = 60_000;
jest.setTimeout(3 * PATIENCE_MS);
afterEach(stopPrograms);

const USERS = Object.entries({ admin: 'read,register,operate,peer', writer: 'register' }).flatMap(
  ([name, roles], n) =>
    [`name=${name}`, `roles=${roles}`, 'password=secret'].map(
      (key) => `--muster.security.users[${n}].${key}`,
    ),
);
const login = (name: string) => ({ MUSTER_CLIENT_USERNAME: name, MUSTER_CLIENT_PASSWORD: 'secret' });

/** Starts two nodes and a provider, freezes the node that the provider uses, and stops the provider. */
async function stopBesideFrozenNode(settings: Record<string, string>) {
  const ports = [await freePort(), await freePort()];
  const urls = ports.map((port) => urlAt(port));
  const args = [
    `--eureka.client.service-url.defaultZone=${urls.join().replaceAll('//', '//admin:secret@')}`,
    '--eureka.client.register-with-eureka=false',
    ...USERS,
  ];
  const nodes = await Promise.all(
    ports.map(async (port) => {
      const { url, program } = await startMuster(args, { port });
      const http = new RegistryHttp(url, { authorization: `Basic ${btoa('admin:secret')}` });
      const lists = (expected: object) =>
        eventually(async () => expect(await http.listed()).toEqual(expected), PATIENCE_MS);
      return { url, program, http, lists };
    }),
  );
  for (const node of nodes) await node.lists({});
  const env = {
    ...login('admin'),
    // The client's timeouts are set to an hour, so that a request cannot move to the other node merely because it
    // timed out, or because the client also tried the other node during a slow start.
    EUREKA_CLIENT_EUREKASERVERREADTIMEOUTSECONDS: '3600',
    MUSTER_CLIENT_STARTUPWAIT: '1h',
    MUSTER_CLIENT_DRAINPERIOD: '600ms',
    ...settings,
  };
  const provider = await startProvider('a', urls, { env });
  for (const node of nodes) await node.lists({ 'ORDERS/a': 'UP' });
  const [frozen, live] = provider.output.includes(`in ${urls[0]}`) ? nodes : nodes.toReversed();
  frozen.program.signal('SIGSTOP');
  await provider.stop();
  expect(provider.output).not.toContain('Could not withdraw');
  return { frozen, live };
}

it.each([
  ['a service', {}],
  ['a login that may not read', { ...login('writer'), EUREKA_CLIENT_FETCHREGISTRY: 'false' }],
])('withdraws %s through another node, and the thaw does not remove its successor', async (_name, env) => {
  const { frozen, live } = await stopBesideFrozenNode(env);
  expect(await live.http.listed()).toEqual({});

  // Registers a successor under the same id. Unlike a real client it never registers again, so the test would notice
  // if the thawed node removed it by applying the predecessor's delayed cancellation.
  await live.http.register('ORDERS', 'a');
  frozen.program.signal('SIGCONT');
  await frozen.http.register('THAWED', 't', { hostName: 'thawed.example' });
  await live.http.register('LIVE', 'l', { hostName: 'live.example' });
  for (const node of [live, frozen]) await node.lists({ 'ORDERS/a': 'UP', 'THAWED/t': 'UP', 'LIVE/l': 'UP' });
});

it('marks a service DOWN through another node, and it stays so after the thaw', async () => {
  const { frozen, live } = await stopBesideFrozenNode({ EUREKA_CLIENT_SHOULDUNREGISTERONSHUTDOWN: 'false' });
  expect(await live.http.listed()).toEqual({ 'ORDERS/a': 'DOWN' });
  frozen.program.signal('SIGCONT');
  await frozen.http.register('THAWED', 't', { hostName: 'thawed.example' });
  for (const node of [live, frozen]) await node.lists({ 'ORDERS/a': 'DOWN', 'THAWED/t': 'UP' });
});
