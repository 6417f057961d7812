// Stands in for the cluster's DNS in a node that `Kubelet` has started. The file that CLUSTER_NAMES names maps host
// names to loopback addresses, and no other name resolves.
import dns from 'node:dns';
import { readFileSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { isIP } from 'node:net';

const lookup = dns.lookup;
dns.lookup = (host, ...rest) => {
  const address = isIP(host) ? host : JSON.parse(readFileSync(process.env.CLUSTER_NAMES, 'utf8'))[host];
  if (address) return lookup(address, ...rest);
  process.nextTick(
    rest.at(-1),
    Object.assign(new Error(`getaddrinfo ENOTFOUND ${host}`), { code: 'ENOTFOUND' }),
  );
};
syncBuiltinESMExports();
