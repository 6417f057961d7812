// Generates the registrations of a made-up fleet of Spring services, the same on every run. The addresses in them are
// never contacted.

const DOMAINS = 'orders billing search catalog users payments stock shipping reviews pricing'.split(' ');
const ROLES = 'api worker gateway indexer sync admin events reports cache scheduler'.split(' ');
const ZONES = ['eu-west-1a', 'eu-west-1b', 'eu-west-1c'];
const SMALL_FLEET = 10_000;

/** Returns a pseudo-random 32-bit number that is always the same for the same `n` and `salt`. */
function noise(n, salt) {
  let mixed = Math.imul(n + 1, 0x9e3779b1) ^ Math.imul(salt + 1, 0x85ebca6b);
  mixed = Math.imul(mixed ^ (mixed >>> 16), 0x21f0aaad);
  mixed = Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97);
  return (mixed ^ (mixed >>> 15)) >>> 0;
}

/**
 * Returns the number of the application that instance `n` belongs to. The first 10,000 instances belong to 100
 * applications, a few large and many small. Later instances are spread over 1,000 applications, except that two in
 * every nine go to the last application, which thus has 20,000 instances in a fleet of 100,000.
 */
function applicationOf(n) {
  const skewed = (noise(n, 0) / 2 ** 32) ** 2;
  if (n < SMALL_FLEET) return Math.floor(skewed * 100);
  return n % 9 < 2 ? 999 : Math.floor(skewed * 999);
}

function statusOf(n) {
  const roll = noise(n, 1) % 100;
  return roll < 97 ? 'UP' : ['DOWN', 'STARTING', 'OUT_OF_SERVICE'][roll - 97];
}

/** Returns instance number `n` in the JSON that Spring's client sends. `metadata` adds entries to its metadata. */
export function fleetInstance(n, metadata = {}) {
  const app = applicationOf(n);
  const name = `${DOMAINS[app % 10]}-${ROLES[Math.floor(app / 10) % 10]}-${Math.floor(app / 100)}`;
  const hostName = `${name}-${noise(app, 2).toString(16)}-${noise(n, 3).toString(36).slice(-5)}`;
  const ipAddr = `10.${(n >> 16) & 255}.${(n >> 8) & 255}.${n & 255}`;
  const port = 8080 + (app % 20);
  const zone = ZONES[noise(n, 4) % 3];
  const url = `http://${hostName}:${port}/`;
  const startedAt = 1_700_000_000_000 + (noise(n, 5) % 600_000_000);
  return {
    instanceId: `${hostName}:${name}:${port}-${n.toString(36)}`,
    app: name.toUpperCase(),
    hostName,
    ipAddr,
    status: statusOf(n),
    overriddenStatus: 'UNKNOWN',
    port: { $: port, '@enabled': 'true' },
    securePort: { $: 443, '@enabled': 'false' },
    countryId: 1,
    dataCenterInfo:
      app % 10 === 3
        ? {
            '@class': 'com.netflix.appinfo.AmazonInfo',
            name: 'Amazon',
            metadata: {
              'instance-id': `i-0${noise(n, 6).toString(16)}`,
              'availability-zone': zone,
              'local-ipv4': ipAddr,
            },
          }
        : { '@class': 'com.netflix.appinfo.InstanceInfo$DefaultDataCenterInfo', name: 'MyOwn' },
    // The lease lasts an hour, so that no instance expires while a benchmark is sending no heartbeats.
    leaseInfo: { renewalIntervalInSecs: 30, durationInSecs: 3600 },
    metadata: {
      'management.port': `${port}`,
      zone,
      version: `${1 + (app % 4)}.${app % 17}.${noise(n, 7) % 2}`,
      ...(app % 3 === 0 && { 'git.commit': noise(app, 8).toString(16), team: DOMAINS[app % 10] }),
      ...metadata,
    },
    homePageUrl: url,
    statusPageUrl: `${url}actuator/info`,
    healthCheckUrl: `${url}actuator/health`,
    vipAddress: name,
    secureVipAddress: name,
    isCoordinatingDiscoveryServer: 'false',
    lastUpdatedTimestamp: `${startedAt}`,
    lastDirtyTimestamp: `${startedAt}`,
  };
}

export function registrationOf(instance) {
  return { method: 'POST', path: `/eureka/apps/${instance.app}`, body: JSON.stringify({ instance }) };
}

export function heartbeatOf({ app, instanceId, status, lastDirtyTimestamp }) {
  const query = `status=${status}&lastDirtyTimestamp=${lastDirtyTimestamp}`;
  return { method: 'PUT', path: `/eureka/apps/${app}/${instanceId}?${query}` };
}

/** Picks the instance number for request number `turn`. Successive requests jump about the fleet, as real ones do. */
export const scattered = (turn, size) => (turn * 7919) % size;

/** Returns Eureka's reconcile hash (the count of instances in each status) for the first `size` instances. */
export function fleetHash(size) {
  const counts = { DOWN: 0, OUT_OF_SERVICE: 0, STARTING: 0, UP: 0 };
  for (let n = 0; n < size; n++) counts[statusOf(n)]++;
  return Object.entries(counts)
    .map(([status, count]) => (count > 0 ? `${status}_${count}_` : ''))
    .join('');
}
