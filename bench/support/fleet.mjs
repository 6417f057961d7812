// A repeatable fleet of Spring services. Its addresses are only ever text in a registration.

const DOMAINS = 'orders billing search catalog users payments stock shipping reviews pricing'.split(' ');
const ROLES = 'api worker gateway indexer sync admin events reports cache scheduler'.split(' ');
const ZONES = ['eu-west-1a', 'eu-west-1b', 'eu-west-1c'];
const SMALL_FLEET = 10_000;

/** A well-mixed 32-bit number for each pair. */
function noise(n, salt) {
  let mixed = Math.imul(n + 1, 0x9e3779b1) ^ Math.imul(salt + 1, 0x85ebca6b);
  mixed = Math.imul(mixed ^ (mixed >>> 16), 0x21f0aaad);
  mixed = Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97);
  return (mixed ^ (mixed >>> 15)) >>> 0;
}

/**
 * The first 10,000 instances belong to 100 applications, a few large and many small. Later ones spread over 1,000,
 * apart from two in nine, which give the last application 20,000 instances in a fleet of 100,000.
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

/** Instance number `n`, as the Spring client sends it. `metadata` is added to its own. */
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
    // An hour, so that no lease ends while a benchmark is busy with something other than heartbeats.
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

/** The `turn`th of `size` instances in an order that jumps about the fleet, as real arrivals do. */
export const scattered = (turn, size) => (turn * 7919) % size;

/** Eureka's reconcile hash of the first `size` instances. */
export function fleetHash(size) {
  const counts = { DOWN: 0, OUT_OF_SERVICE: 0, STARTING: 0, UP: 0 };
  for (let n = 0; n < size; n++) counts[statusOf(n)]++;
  return Object.entries(counts)
    .map(([status, count]) => (count > 0 ? `${status}_${count}_` : ''))
    .join('');
}
