import { afterEach, expect, it } from '@jest/globals';
import { eventually } from '../support/eventually.js';
import { startMuster } from '../support/muster-process.js';
import { freePort, Program, stopPrograms } from '../support/processes.js';
import { hasNamespaces, twoMachines } from './support/namespaces.js';

afterEach(stopPrograms);

/**
 * A script that sends DNS queries and exits with 0 once it gets a reply. Like a real resolver it uses a connected UDP
 * socket, which ignores a reply that comes from any address but the one that was queried.
 */
const ASK = `
  const [address, port, from] = process.argv.slice(1);
  const socket = require('node:dgram').createSocket(address.includes(':') ? 'udp6' : 'udp4');
  const query = require('dns-packet').encode({ questions: [{ name: 'service.muster', type: 'SOA' }] });
  socket.on('error', () => {}).on('message', () => process.exit(0));
  socket.bind(0, from, () => socket.connect(Number(port), address, () => setInterval(() => socket.send(query), 50)));
  setTimeout(() => process.exit(1), 15_000);`;

async function isAnswered(prefix: string[], address: string, port: number, ...from: string[]) {
  const [command, ...args] = [...prefix, process.execPath, '-e', ASK, address, `${port}`, ...from];
  return (await new Program(command, args).exited) === 0;
}

if (hasNamespaces)
  it.each(['::', '0.0.0.0'])(
    'DNS on %s replies from the address that was asked, also from one that is added later',
    async (wildcard) => {
      const { near, far } = await twoMachines();
      near.run('ip addr add 192.0.2.5/32 dev near');
      far.run('ip route add 192.0.2.0/24 dev far');
      await startMuster(['--muster.dns.port=8600', `--muster.dns.address=${wildcard}`], {
        prefix: near.prefix,
      });
      expect(await isAnswered(far.prefix, '192.0.2.1', 8600)).toBe(true);
      expect(await isAnswered(far.prefix, '192.0.2.5', 8600)).toBe(true);

      near.run('ip addr add 192.0.2.6/32 dev near');
      expect(await isAnswered(far.prefix, '192.0.2.6', 8600)).toBe(true);
      const sockets = () => near.run('ss -Hlun').toString();
      expect(sockets()).toContain('192.0.2.6:8600');
      near.run('ip addr del 192.0.2.6/32 dev near');
      await eventually(() => expect(sockets()).not.toContain('192.0.2.6:8600'));

      // No network interface lists this local address, so its queries must be answered by the wildcard socket.
      near.run('ip route add local 198.51.100.1 dev lo');
      expect(await isAnswered(near.prefix, '198.51.100.1', 8600)).toBe(true);

      if (wildcard === '::') {
        const addresses = ['2001:db8::1', '2001:db8::2', 'fe80::1', 'fe80::2'];
        for (const address of addresses) near.run(`ip addr add ${address}/64 dev near`);
        far.run('ip addr add 2001:db8::9/64 dev far nodad; ip addr add fe80::9/64 dev far nodad');
        for (const address of addresses)
          expect(await isAnswered(far.prefix, address.replace(/^fe80.*/, '$&%far'), 8600)).toBe(true);
      } else expect(sockets()).not.toContain('::');
    },
  );

it('DNS on all addresses replies from a second loopback address', async () => {
  const prefix = hasNamespaces ? (await twoMachines()).near.prefix : [];
  const port = await freePort();
  await startMuster([`--muster.dns.port=${port}`, '--muster.dns.address=0.0.0.0'], { prefix });
  expect(await isAnswered(prefix, '127.0.0.2', port, '127.0.0.1')).toBe(true);
});
