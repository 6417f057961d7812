import { expect } from '@jest/globals';
import { checkInstance, decodeApplications, INSTANCE_STATUSES, instancesIn, unreadableIn } from '#protocol';
import { registration } from './instances.js';
import type { RegistryApp } from './registry-app.js';
import type { RegistryHttp } from './registry-http.js';
import { seededRandom } from './seeded-random.js';

// prettier-ignore
const NUMBERS = [
  '0', '-1', '1.5', '2147483648', '1700000000001', '8640000000000001', '9007199254740993', '9200000000000000000',
  '9223372036854775807', '-9223372036854775808', '9999999999999999999', '1e21', '1e300', '-1e300',
];
// prettier-ignore
const TEXTS = [
  '', ' ', 'a b', '<&>"\'', ']]>', 'a\r\nb', '\0', '\ud800', '\uffff', '\u2028', '日本😀', 'ß', '__proto__', '@class',
  'java.util.HashMap', 'instanceId', 'null', 'na', '1x', 'a_-b', 'x'.repeat(1025), 'DELETED', ...INSTANCE_STATUSES,
];
// prettier-ignore
const TEXT_FIELDS = [
  'hostName', 'ipAddr', 'sid', 'appGroupName', 'homePageUrl', 'vipAddress', 'asgName', 'actionType', 'status',
  'overriddenStatus',
];
const NUMBER_FIELDS = ['countryId', 'port', 'lastUpdatedTimestamp', 'lastDirtyTimestamp'];
const LEASE_FIELDS = [
  'durationInSecs',
  'registrationTimestamp',
  'lastRenewalTimestamp',
  'serviceUpTimestamp',
];
const ACTIONS = ['Register', 'Heartbeat', 'Cancel', 'StatusUpdate', 'DeleteStatusOverride'];

function xml(fields: object): string {
  const escaped = (text: string) => text.replace(/[<>&\r]/g, (unit) => `&#${unit.charCodeAt(0)};`);
  return Object.entries(fields)
    .filter(([name]) => !name.startsWith('@'))
    .map(([name, value]) => {
      const content = typeof value === 'object' ? (value.$ ?? xml(value)) : escaped(String(value));
      return `<${name}>${content}</${name}>`;
    })
    .join('');
}

/**
 * Sends `count` random writes with extreme numbers and awkward text, spread over all routes that change the registry.
 * Fails on any 5xx response, and returns how many writes each route accepted.
 */
export async function sendOddWrites(node: RegistryApp, seed: number, count: number, toMesh = true) {
  const random = seededRandom(seed);
  const pick = <T>(items: readonly T[]) => items[Math.floor(random() * items.length)];
  const id = () => `i${Math.floor(random() * (count / 6))}`;
  const status = () => pick(INSTANCE_STATUSES);
  const instance = (name: string) =>
    registration('ODD', name, {
      leaseInfo: { durationInSecs: 3600 },
      ...pick([
        { [pick(TEXT_FIELDS)]: pick(TEXTS) },
        { [pick(['actionType', 'overriddenStatus'])]: pick(['DELETED', 'UP']), status: 'DOWN' },
        { [pick(NUMBER_FIELDS)]: pick(NUMBERS) },
        // A lease of 1.5 s would expire during the test, so that value is replaced by a long one.
        { leaseInfo: { durationInSecs: 3600, [pick(LEASE_FIELDS)]: pick(NUMBERS).replace('1.5', '3600.5') } },
        { metadata: { [pick(TEXTS)]: pick(TEXTS) } },
        { dataCenterInfo: { name: 'Amazon', metadata: { [pick(TEXTS)]: pick(TEXTS) } } },
      ]),
    }).instance;
  const query = () => `value=${status()}&lastDirtyTimestamp=${pick(NUMBERS)}`;
  const stamp = () => ({ at: Number(pick(NUMBERS)), node: 'other' });
  const routes: Record<string, (name: string) => Promise<number>> = {
    json: (name) => node.status('POST', 'apps/ODD', { instance: instance(name) }),
    xml: (name) =>
      node.status('POST', 'apps/ODD', xml({ instance: instance(name) }), {
        'content-type': 'application/xml',
      }),
    heartbeat: (name) =>
      node.status('PUT', `apps/ODD/${name}?${query()}&overriddenstatus=${status()}`, undefined, {
        'x-netflix-discovery-replication': String(random() < 0.5),
      }),
    status: (name) => node.status('PUT', `apps/ODD/${name}/status?${query()}`),
    removal: (name) => node.status('DELETE', `apps/ODD/${name}/status?${query()}`),
    metadata: (name) =>
      node.status('PUT', `apps/ODD/${name}/metadata?${new URLSearchParams([[pick(TEXTS), pick(TEXTS)]])}`),
    batch: (name) => {
      const item = { appName: 'ODD', id: name, action: pick(ACTIONS), instanceInfo: instance(name) };
      const replicationList = [{ ...item, status: status(), lastDirtyTimestamp: pick(NUMBERS) }];
      return node.status('POST', 'peerreplication/batch', { replicationList });
    },
  };
  if (toMesh) {
    routes.mesh = (name) => {
      const record = {
        app: 'ODD',
        id: name,
        version: { ...stamp(), rank: Number(pick(NUMBERS)) },
        baseStatus: status(),
        reportedAt: stamp().at,
        override: pick([undefined, { ...stamp(), value: status() }]),
        suspicion: pick([undefined, stamp()]),
        instance: instance(name),
      };
      const nothing = { reaches: [], leases: [], wantedRecords: [], wantedLeases: [] };
      const envelope = { from: 'other', to: node.core.nodeId, sentAt: 1e300 };
      return node.status('POST', 'muster/peer/v1/exchange', {
        ...nothing,
        ...envelope,
        records: [[0, record]],
      });
    };
  }
  const accepted = Object.fromEntries(Object.keys(routes).map((route) => [route, 0]));
  for (let sent = 0; sent < count; sent++) {
    const route = pick(Object.keys(routes));
    const answer = await routes[route](id());
    expect(answer).toBeLessThan(500);
    if (answer < 300) accepted[route]++;
  }
  return accepted;
}

/**
 * Fetches a list and returns its instances, with the fields blanked that may differ between servers or between a full
 * list and a delta. Fails if any instance is unreadable or invalid.
 */
export async function readList(node: RegistryHttp, path = 'apps', format: 'json' | 'xml' = 'json') {
  const { text } = await node.send('GET', path, undefined, { accept: `application/${format}` });
  // Every timestamp must be a whole number of at most 9.2e18, because Java parses it into a `long` and the first
  // release of Muster's client refuses anything larger.
  for (const [, digits] of text.matchAll(/Timestamp(?:":"?|>)(-?\d[^",}<]*)/g)) {
    expect(digits).toMatch(/^-?\d+$/);
    expect(Math.abs(Number(digits))).toBeLessThanOrEqual(9.2e18);
  }
  const document = decodeApplications(text, format);
  expect(unreadableIn(document)).toEqual([]);
  return instancesIn(document)
    .filter(({ actionType }) => actionType !== 'DELETED')
    .map((instance) => {
      checkInstance(instance);
      return { ...instance, lastRenewedAt: 0, actionType: undefined };
    })
    .sort((a, b) => a.id.localeCompare(b.id));
}
