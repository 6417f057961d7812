import { hostname } from 'node:os';
import { afterEach, beforeEach, describe, expect, it, jest } from '@jest/globals';
import { loadConfiguration } from '#config';
import { FakeClock } from '../../../test/support/fake-clock.js';
import { anInstance } from '../../../test/support/instances.js';
import { LocalRegistry } from '../discovery/local-registry.js';
import { ClientSettings } from '../settings/client-settings.js';
import { describeInstance } from './describe-instance.js';
import { OwnInstance } from './own-instance.js';
import { Registrar } from './registrar.js';

describe('the description of this instance', () => {
  const v4 = (address, internal = false) => [{ address, family: 'IPv4' as const, internal }];
  const interfaces = {
    lo: v4('127.0.0.1', true),
    docker0: v4('172.17.0.1'),
    eth0: [{ address: '2001:db8::1', family: 'IPv6' as const, internal: false }, ...v4('192.0.2.5')],
    eth1: v4('10.1.2.3'),
  };
  const described = (options = {}, listener = { port: 3000, address: '::' }) =>
    describeInstance(
      loadConfiguration({ options: { 'spring.application.name': 'orders', ...options }, env: {} }),
      {
        interfaces,
        listener,
      },
    );

  it('needs only a name', () => {
    expect(described().instance).toMatchObject({
      id: `${hostname()}:orders:3000`,
      app: 'ORDERS',
      vipAddress: 'orders',
      port: 3000,
      portEnabled: true,
      securePortEnabled: false,
      homePageUrl: 'http://192.0.2.5:3000/',
      healthCheckUrl: 'http://192.0.2.5:3000/actuator/health',
      metadata: { 'management.port': '3000' },
    });
  });

  it.each([
    [{}, '192.0.2.5', 'interface eth0'],
    [{ 'spring.cloud.inetutils.ignored-interfaces': 'eth0' }, '10.1.2.3', 'interface eth1'],
    [{ 'spring.cloud.inetutils.use-only-site-local-interfaces': true }, '10.1.2.3', 'interface eth1'],
    [{ 'spring.cloud.inetutils.preferred-networks': '10.0.0.0/8' }, '10.1.2.3', 'interface eth1'],
    [{ 'spring.cloud.inetutils.preferred-networks': '172.17' }, '172.17.0.1', 'interface docker0'],
    [{ 'spring.cloud.inetutils.preferred-networks': '198.51' }, '127.0.0.1', 'no interface qualifies'],
    [
      { 'spring.cloud.inetutils': { preferredNetworks: '198.51', defaultHostname: 'spare.example' } },
      'spare.example',
      'default-hostname',
    ],
    [{ 'spring.cloud.inetutils.default-hostname': 'spare.example' }, '192.0.2.5', 'interface eth0'],
    [{ 'eureka.instance.ip-address': '192.0.2.9' }, '192.0.2.9', 'eureka.instance.ip-address'],
    [{ 'eureka.instance.hostname': 'orders.example' }, 'orders.example', 'eureka.instance.hostname'],
    [{ 'eureka.instance': { hostname: 'x.example', preferIpAddress: true } }, '192.0.2.5', 'interface eth0'],
    [{ 'eureka.instance.prefer-ip-address': false }, hostname(), "the machine's name"],
  ])('takes an explicit host, then a filter, and never a bridge by accident: %j', (options, host, source) => {
    const { instance, hostSource } = described(options);
    expect([instance.hostName, hostSource]).toEqual([host, expect.stringContaining(source)]);
  });

  it('gives each process that shares a port an id of its own', () => {
    const configuration = loadConfiguration({ options: { 'spring.application.name': 'orders' }, env: {} });
    const { instance } = describeInstance(configuration, { listener: { port: 3000 }, sharesPort: true });
    expect(instance.id).toBe(`${hostname()}:orders:3000:${process.pid}`);
  });

  it("takes Spring's keys for names, paths, lease and first status", () => {
    const { instance } = described({
      'eureka.instance': {
        'virtual-host-name': 'plain',
        'secure-virtual-host-name': 'secure',
        'non-secure-port-enabled': false,
        'secure-port-enabled': true,
        'lease-expiration-duration-in-seconds': 45,
        'initial-status': 'out-of-service',
        'home-page-url-path': '/home',
        'status-page-url-path': 'about',
        'health-check-url-path': '/health',
      },
    });
    expect(instance).toMatchObject({
      vipAddress: 'plain',
      secureVipAddress: 'secure',
      portEnabled: false,
      leaseDurationMs: 45_000,
      status: 'OUT_OF_SERVICE',
      homePageUrl: 'https://192.0.2.5:3000/home',
      statusPageUrl: 'https://192.0.2.5:3000/about',
      secureHealthCheckUrl: 'https://192.0.2.5:3000/health',
    });
  });

  it('follows a listener that is bound to one address and speaks TLS', () => {
    expect(described({}, { port: 8443, address: '::1', secure: true }).instance).toMatchObject({
      portEnabled: false,
      securePort: 8443,
      securePortEnabled: true,
      homePageUrl: 'https://[::1]:8443/',
    });
  });

  it("takes Spring's keys for port, pages, metadata and data centre", () => {
    const { instance } = described({
      'management.server': { port: 9001, 'base-path': '/manage' },
      'eureka.instance': {
        'non-secure-port': 80,
        'a-s-g-name': 'group',
        'status-page-url': 'https://${eureka.hostname}/info',
        'metadata-map': { zone: 'a', empty: '' },
        'data-center-info': { name: 'Amazon', metadata: { 'instance-id': 'i-1' } },
      },
    });
    expect(instance).toMatchObject({
      port: 80,
      asgName: 'group',
      statusPageUrl: 'https://192.0.2.5/info',
      healthCheckUrl: 'http://192.0.2.5:80/manage/actuator/health',
      dataCenter: { name: 'Amazon', metadata: { 'instance-id': 'i-1' } },
    });
    expect(instance.metadata).toEqual({ 'management.port': '80', zone: 'a' });
  });

  const describedIn = (surroundings, options) =>
    describeInstance(loadConfiguration({ options, env: {} }), { interfaces, ...surroundings }).instance;

  it('names the management port only for a process that opens it', () => {
    const surroundings = { listener: { port: 3000 }, opensManagementPort: true };
    expect(describedIn(surroundings, { 'management.server.port': 9001 })).toMatchObject({
      healthCheckUrl: 'http://192.0.2.5:9001/actuator/health',
      metadata: { 'management.port': '9001' },
    });
  });

  it.each([{}, { 'eureka.instance.non-secure-port': 5001 }])('gives a gRPC service no pages: %j', (keys) => {
    const instance = describedIn(
      { hasNoHttpServer: true, rpc: { grpc: { port: 5001 } } },
      { 'spring.application.name': 'orders', 'management.server.port': 9001, ...keys },
    );
    const { homePageUrl, statusPageUrl, healthCheckUrl, metadata, vipAddress } = instance;
    expect([homePageUrl, statusPageUrl, healthCheckUrl]).toEqual([undefined, undefined, undefined]);
    expect([metadata, vipAddress]).toEqual([{ gRPC_port: '5001' }, 'orders']);
  });

  it('refuses what no registry would accept', () => {
    expect(() => described({ 'eureka.instance.instance-id': 'x'.repeat(2000) })).toThrow(
      /cannot be registered: instanceId/,
    );
  });
});

describe('the registrar', () => {
  beforeEach(() => {
    jest.useFakeTimers();
  });
  afterEach(() => {
    jest.useRealTimers();
  });

  function setUp(
    changes: Partial<ClientSettings> = {},
    record = anInstance(),
    slowStartMs = 0,
    copy = undefined,
  ) {
    const clock = new FakeClock();
    const own = new OwnInstance(record, clock, slowStartMs);
    const labels: (string | undefined)[] = [];
    const calls: string[] = [];
    const lines: string[] = [];
    const remote = { knows: true, answer: async () => {} };
    const call = (text) => {
      calls.push(text);
      return remote.answer().then(() => remote.knows);
    };
    const api = {
      register: ({ status, metadata }) => {
        labels.push(metadata['muster.slow-start']);
        return call(`register ${status}`);
      },
      renew: () => call('renew'),
      cancel: ({ id }) => call(`cancel ${id}`),
    };
    const log = { log: (line) => lines.push(line), warn: (line) => lines.push(line) };
    const settings = Object.assign(new ClientSettings(), changes);
    const registrar = new Registrar({
      own,
      api,
      settings,
      clock,
      log,
      copy,
      requestTimeoutMs: 1000,
      random: () => 0,
    });
    /** Lets the given number of seconds pass, and returns the requests that the registrar made in that time. */
    const pass = async (seconds) => {
      calls.length = 0;
      clock.advance(seconds * 1000);
      await jest.advanceTimersByTimeAsync(seconds * 1000 + 5);
      return [...calls];
    };
    return { clock, own, labels, calls, lines, remote, registrar, pass };
  }

  it('registers, beats, registers again after a 404, and leaves no timer', async () => {
    const { registrar, calls, remote, pass } = setUp();
    await registrar.start();
    expect(calls).toEqual(['register UP']);
    expect(await pass(60)).toEqual(['renew', 'renew']);
    remote.knows = false;
    expect(await pass(30)).toEqual(['renew', 'register UP']);
    await registrar.stop();
    expect([calls.at(-1), jest.getTimerCount()]).toEqual(['cancel orders-1', 0]);
  });

  it('announces a slow start in the first registration that lists it UP, and never changes it once it has ended', async () => {
    const { registrar, own, clock, labels, remote, pass } = setUp(
      {},
      anInstance({ status: 'STARTING' }),
      60_000,
    );
    await registrar.start();
    remote.answer = () => Promise.reject(new Error('refused'));
    own.setStatus('UP');
    await pass(0);
    remote.answer = async () => {};
    await pass(1);
    const label = `${clock.wallMs()}+60000`;
    expect(labels).toEqual([undefined, `${clock.wallMs() - 1000}+60000`, label]);
    await pass(60);
    labels.length = 0;
    for (const status of ['DOWN', 'UP'] as const) {
      own.describe(anInstance());
      own.setStatus(status);
      await pass(1);
    }
    expect(labels).toEqual([label, label]);
  });

  it.each(['DOWN', 'STARTING', 'OUT_OF_SERVICE'] as const)(
    'begins a slow start again that %s has interrupted',
    async (status) => {
      const { registrar, own, clock, labels, pass } = setUp({}, anInstance(), 60_000);
      await registrar.start();
      await pass(59);
      own.reportHealth(status);
      await pass(90);
      own.reportHealth('UP');
      await pass(0);
      const label = `${clock.wallMs()}+60000`;
      expect(labels.at(-1)).toBe(label);
      await pass(10);
      own.setMetadata({ colour: 'blue' });
      await pass(0);
      expect(labels.slice(-2)).toEqual([label, label]);
    },
  );

  it('begins the slow start of an instance that starts OUT_OF_SERVICE when an operator lets it in', async () => {
    const copy = new LocalRegistry(new FakeClock(), { onlyUp: true });
    const record = anInstance({ status: 'OUT_OF_SERVICE' });
    const { registrar, own, clock, labels, pass } = setUp({}, record, 60_000, copy);
    await registrar.start();
    copy.apply([{ ...own.record, actionType: 'ADDED' }]);
    await pass(20);
    expect(labels.filter(Boolean)).toEqual([]);
    for (let update = 0; update < 2; update++) {
      copy.apply([{ ...own.record, status: 'UP', actionType: 'MODIFIED' }]);
      await pass(0);
    }
    expect(labels.filter(Boolean)).toEqual([`${clock.wallMs()}+60000`]);

    for (const status of ['DOWN', 'UP'] as const) {
      own.reportHealth(status);
      await pass(20);
    }
    copy.apply([{ ...own.record, status: 'UP', actionType: 'MODIFIED' }]);
    await pass(0);
    expect(labels.at(-1)).toBe(`${clock.wallMs()}+60000`);
  });

  it('retries after 1, 2, 4 … seconds up to the interval, and speaks once of the outage and once of its end', async () => {
    const { registrar, remote, pass, lines } = setUp();
    remote.answer = () => Promise.reject(new Error('refused'));
    await registrar.start();
    for (const seconds of [1, 2, 4, 8]) expect(await pass(seconds)).toHaveLength(1);
    remote.answer = async () => {};
    expect(await pass(16)).toEqual(['register UP']);
    expect(lines).toEqual([expect.stringMatching(/keep trying: refused/), 'The registry can be used again.']);
  });

  it('doubles the interval up to the bound while heartbeats time out', async () => {
    const { registrar, remote, pass } = setUp({ heartbeatExecutorExponentialBackOffBound: 3 });
    await registrar.start();
    remote.answer = () => new Promise(() => {});
    await pass(30);
    for (const seconds of [30 + 60, 30 + 90, 30 + 90]) {
      expect(await pass(seconds - 1)).toEqual([]);
      expect(await pass(1)).toEqual(['renew']);
    }
  });

  it('sends a burst of changes at once, and then the latest state when the rate allows', async () => {
    const { registrar, own, pass } = setUp();
    await registrar.start();
    const sent: string[] = [];
    for (let change = 0; change < 14; change++) {
      own.setMetadata({ change: String(change) });
      sent.push(...(await pass(0)));
    }
    own.setStatus('DOWN');
    expect(sent).toHaveLength(10);
    expect(await pass(15)).toEqual(['register DOWN']);
  });

  it('waits for the period when updates on demand are off', async () => {
    const { registrar, own, pass } = setUp({ onDemandUpdateStatusChange: false });
    await registrar.start();
    own.setStatus('DOWN');
    expect([await pass(29), await pass(1)]).toEqual([[], ['register DOWN']]);
  });

  it('sends a change that was made while a registration was under way', async () => {
    const { registrar, own, remote, pass } = setUp();
    remote.answer = async () => own.setStatus('DOWN');
    await registrar.start();
    expect(await pass(0)).toEqual(['register DOWN']);
  });

  it('counts a health check that throws or hangs as DOWN, and lets the app have the last word', async () => {
    const { registrar, own, pass, calls } = setUp({ initialInstanceInfoReplicationIntervalSeconds: 30 });
    let check = () => Promise.reject(new Error('no database'));
    await registrar.start({ getStatus: () => check() });
    expect(calls).toEqual(['register DOWN']);
    /** Replaces the health check, lets the seconds pass, and returns the instance's status. */
    const after = async (seconds, nextCheck) => {
      check = nextCheck;
      await pass(seconds);
      return own.record.status;
    };
    expect(await after(30, async () => 'UP')).toBe('UP');
    expect(await after(60, () => new Promise(() => {}))).toBe('DOWN');
    own.setStatus('OUT_OF_SERVICE');
    expect(await after(60, async () => 'UP')).toBe('OUT_OF_SERVICE');
  });

  it('stamps each change later than the last, even after the wall clock steps back', () => {
    const { own, clock } = setUp();
    const before = own.record.lastDirtyAt;
    clock.stepWall(-3_600_000);
    own.setStatus('DOWN');
    expect(own.record.lastDirtyAt).toBeGreaterThan(before);
  });

  it('refuses a bad status or metadata, and keeps what it had', () => {
    const { own } = setUp();
    expect(() => own.setStatus('up')).toThrow('up is not a status');
    expect(() => own.setMetadata({ good: 'x', '': 'y' })).toThrow('key is empty');
    own.describe(anInstance());
    expect([own.record.status, own.record.metadata]).toEqual(['UP', {}]);
  });

  it('lets a registration under way arrive before it cancels', async () => {
    const { registrar, remote, pass } = setUp();
    let release;
    remote.answer = () =>
      new Promise((resolve) => {
        release = resolve;
      });
    void registrar.start();
    await pass(0);
    void registrar.stop();
    expect(await pass(0.5)).toEqual([]);
    release();
    expect(await pass(0)).toEqual(['cancel orders-1']);
  });

  it.each(['tcp-port', 'gRPC_port'])(
    'lists an instance with no port as STARTING, until it has a %s',
    async (key) => {
      const { registrar, own, calls, pass } = setUp();
      own.describe(anInstance({ port: 0, portEnabled: false, metadata: { 'metrics.port': '9100' } }));
      await registrar.start({ getStatus: () => 'UP' });
      expect(calls).toEqual(['register STARTING']);
      own.setMetadata({ [key]: '5001' });
      expect(await pass(0)).toEqual(['register UP']);
    },
  );

  it('does not let an instance with no port wait to be let in', () => {
    const own = new OwnInstance(
      anInstance({ port: 0, portEnabled: false, status: 'OUT_OF_SERVICE' }),
      new FakeClock(),
    );
    expect(own.published().status).toBe('STARTING');
  });

  it('says STARTING first when it waits to be let in, even if it starts unhealthy', async () => {
    const { registrar, calls } = setUp({}, anInstance({ status: 'OUT_OF_SERVICE' }));
    await registrar.start({ getStatus: () => 'DOWN' });
    expect(calls).toEqual(['register STARTING', 'register DOWN']);
  });

  it('makes a second stop wait for the withdrawal that the first began', async () => {
    const { registrar, calls } = setUp();
    await registrar.start();
    void registrar.stop();
    await registrar.stop();
    expect(calls).toEqual(['register UP', 'cancel orders-1']);
  });

  it('marks the entry DOWN instead of cancelling, if so configured', async () => {
    const { registrar, calls } = setUp({ shouldUnregisterOnShutdown: false });
    await registrar.start();
    await registrar.stop();
    expect(calls).toEqual(['register UP', 'register DOWN']);
  });
});
