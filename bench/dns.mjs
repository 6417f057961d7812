// Measures how many DNS queries of type A Muster answers each second for a service with five instances, in a small
// and in a large registry. CoreDNS serves the same records from a zone file for comparison.
// Usage: node bench/dns.mjs, after a build. Needs dnsperf and coredns.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { Resolver } from 'node:dns/promises';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Driver } from './support/driver.mjs';
import { fleetInstance, registrationOf } from './support/fleet.mjs';
import { freePort, scratch, spawnOwned, startMuster } from './support/servers.mjs';
import { figure, median, table } from './support/stats.mjs';

const NAME = 'asked.service.muster';
const ADDRESSES = [1, 2, 3, 4, 5].map((n) => `192.0.2.${n}`);
const save = (name, text) => {
  const path = join(scratch, name);
  writeFileSync(path, text);
  return path;
};

async function rateAt(port) {
  const resolver = new Resolver();
  resolver.setServers([`127.0.0.1:${port}`]);
  assert.deepEqual((await resolver.resolve4(NAME)).toSorted(), ADDRESSES);
  const args = ['-s', '127.0.0.1', '-p', port, '-l', 3, '-d', save('queries', `${NAME} A\n`)];
  const round = () => Number(/Queries per second: +(\S+)/.exec(execFileSync('dnsperf', args))[1]);
  return figure(median([round(), round(), round()]));
}

async function ofMuster(size) {
  const port = await freePort();
  const server = await startMuster({ args: [`--muster.dns.port=${port}`] });
  const driver = new Driver(server.origin);
  await driver.register(0, size);
  for (const ipAddr of ADDRESSES) {
    const own = {
      app: 'ASKED',
      vipAddress: 'asked',
      instanceId: ipAddr,
      ipAddr,
      hostName: ipAddr,
      status: 'UP',
    };
    await driver.send(registrationOf({ ...fleetInstance(0), ...own }));
  }
  return rateAt(port).finally(server.stop);
}

async function ofCoreDns() {
  const port = await freePort();
  const records = ['@ 0 SOA ns admin 1 60 60 60 0', ...ADDRESSES.map((address) => `asked 0 A ${address}`)];
  const zone = save('zone', `$ORIGIN service.muster.\n${records.join('\n')}\n`);
  const corefile = save('Corefile', `service.muster:${port} {\nbind 127.0.0.1\nfile ${zone}\n}\n`);
  spawnOwned('coredns', ['-conf', corefile], { stdio: 'ignore' });
  await sleep(2000);
  return rateAt(port);
}

console.log(
  table([
    ['Server', 'Queries a second'],
    ['Muster, 1,000 instances', await ofMuster(1000)],
    ['Muster, 100,000 instances', await ofMuster(100_000)],
    ['CoreDNS', await ofCoreDns()],
  ]),
);
process.exit();
