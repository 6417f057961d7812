import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { anInstance } from '../../test/support/instances.js';
import * as protocol from './index.js';

const FORMATS = ['json', 'xml'] as const;
const seeded = { seed: 8761, numRuns: 200 };

const awkward = ['__proto__', 'constructor', 'instance', 'metadata', 'a:b', '_-', '__', '_.0041', '$', ']]>'];
const piece = fc.oneof(
  fc.constantFrom(...awkward, ' ', '\t', '\r', '\n', '\r\n', '&amp;', '"', '\\', '\u0085', '\u2028', '😀'),
  fc.string({ maxLength: 3 }),
  fc.string({ unit: 'grapheme', maxLength: 2 }),
);
const text = fc.array(piece, { maxLength: 3 }).map((pieces) => pieces.join(''));
const name = text.map((end) => `N${end.replace(/\p{Cc}/gu, '')}`);
const maybe = fc.option(text, { nil: undefined });
const metadata = fc.array(fc.tuple(text.filter(Boolean), text), { maxLength: 4 }).map(Object.fromEntries);
const instances = fc
  .record({
    id: name,
    app: name.map((app) => app.toUpperCase()),
    hostName: name,
    status: fc.constantFrom(...protocol.INSTANCE_STATUSES),
    overriddenStatus: fc.constantFrom(...protocol.INSTANCE_STATUSES),
    port: fc.nat(65_535),
    portEnabled: fc.boolean(),
    securePortEnabled: fc.boolean(),
    lastDirtyAt: fc.maxSafeNat(),
    dataCenter: fc.oneof(
      fc.constant({ name: 'Netflix' }),
      metadata.map((more) => ({ name: 'Amazon', metadata: { ...more, 'instance-id': 'i-1' } })),
    ),
    metadata,
    homePageUrl: maybe,
    vipAddress: maybe,
    asgName: maybe,
  })
  .map((fields) => anInstance(fields as any));

const register = (instance, format) =>
  protocol.decodeRegistration(protocol.encodeInstance(instance, format), format, {
    app: instance.app,
    now: 0,
  });

describe('any instance', () => {
  it('comes back the same, whichever format wrote it and whichever reads it', () => {
    fc.assert(
      fc.property(instances, (instance) => {
        for (const first of FORMATS)
          for (const second of FORMATS) {
            const copy = register(register(instance, first), second);
            expect(copy).toEqual(instance);
            expect(Object.entries(copy.metadata)).toEqual(Object.entries(instance.metadata));
          }
      }),
      seeded,
    );
  });

  it('is refused with a one-line cause, or readable in both formats, after its body is damaged', () => {
    const insert = fc.oneof(
      piece,
      fc.constantFrom('\0', '\ud800', '\\u0001', '&#1;', '<a>', '[', '-', '9e99'),
    );
    const edits = fc.array(fc.tuple(fc.nat(5000), fc.nat(4), insert), { minLength: 1, maxLength: 2 });
    const outcomes = new Set();
    fc.assert(
      fc.property(instances, fc.constantFrom(...FORMATS), edits, (instance, format, changes) => {
        const damaged = changes.reduce(
          (body, [at, cut, added]) =>
            body.slice(0, at % body.length) + added + body.slice((at % body.length) + cut),
          protocol.encodeInstance(instance, format),
        );
        let accepted;
        try {
          accepted = protocol.decodeRegistration(damaged, format, { app: instance.app, now: 0 });
        } catch (error: any) {
          expect(error).toBeInstanceOf(protocol.InvalidDocumentError);
          expect(protocol.printable(error.message)).toBe(error.message);
          outcomes.add('refused');
          return;
        }
        for (const other of FORMATS) expect(register(accepted, other)).toEqual(accepted);
        outcomes.add('accepted');
      }),
      { ...seeded, numRuns: 1000 },
    );
    expect(outcomes.size).toBe(2);
  });
});

describe.each(FORMATS)('in %s', (format) => {
  const orders = { name: 'ORDERS', instances: [anInstance(), anInstance({ id: 'b', metadata: { a: 'b' } })] };
  const full = { format, compact: false };

  it.each([0, 1, 2])('a list of %i applications comes back the same', (count) => {
    const document = { version: 7, hash: 'UP_2_', applications: Array(count).fill(orders) };
    expect(protocol.decodeApplications(protocol.encodeApplications(document, full), format)).toEqual(
      document,
    );
  });

  it('the compact form keeps the address and drops the metadata', () => {
    const compact = protocol.encodeApplication(orders, { format, compact: true });
    expect(protocol.decodeApplication(compact, format).instances[1]).toEqual(
      anInstance({ id: 'b', lastDirtyAt: 0 }),
    );
  });

  it("a node's status comes back the same", () => {
    const stats = { generalStats: { 'num-of-cpus': '2' }, applicationStats: {} };
    for (const healthy of [undefined, false]) {
      const status = { ...stats, instance: anInstance(), healthy };
      expect(protocol.decodeNodeStatus(protocol.encodeNodeStatus(status, format), format)).toEqual(status);
    }
  });
});

describe('what Java writes', () => {
  it('is matched to the byte in JSON', () => {
    const java =
      '{"instance":{"instanceId":"box7:cart:8080","hostName":"box7","app":"CART","ipAddr":"192.0.2.7",' +
      '"status":"UP","overriddenStatus":"UNKNOWN","port":{"$":8080,"@enabled":"true"},' +
      '"securePort":{"$":443,"@enabled":"false"},"countryId":1,"dataCenterInfo":' +
      '{"@class":"com.netflix.appinfo.InstanceInfo$DefaultDataCenterInfo","name":"MyOwn"},' +
      '"leaseInfo":{"renewalIntervalInSecs":30,"durationInSecs":90,"registrationTimestamp":5,' +
      '"lastRenewalTimestamp":6,"evictionTimestamp":0,"serviceUpTimestamp":7},' +
      '"metadata":{"@class":"java.util.Collections$EmptyMap"},"vipAddress":"cart",' +
      '"isCoordinatingDiscoveryServer":"false","lastUpdatedTimestamp":"8","lastDirtyTimestamp":"9",' +
      '"actionType":"ADDED"}}';
    expect(protocol.encodeInstance(protocol.decodeInstance(java, 'json'), 'json')).toBe(java);
  });

  it('is read when a lone object stands for a list', () => {
    const application = { name: 'a', instance: { hostName: 'h', app: 'a' } };
    const { applications } = protocol.decodeApplications(
      JSON.stringify({ applications: { application } }),
      'json',
    );
    expect(applications).toMatchObject([{ name: 'A', instances: [{ id: 'h' }] }]);
  });

  it('stays well-formed XML when it holds what a registration would refuse', () => {
    const copy = protocol.encodeInstance(anInstance({ metadata: { '': 'a', b: '\0\ud800' } }), 'xml');
    expect(protocol.decodeInstance(copy, 'xml').metadata).toEqual({ b: '\ufffd\ufffd' });
  });
});

describe('a replication batch', () => {
  const cancel = { action: 'Cancel', app: 'ORDERS', id: 'a' } as const;

  it('comes back the same, and so do its results', () => {
    const instance = anInstance();
    const items = [
      cancel,
      { ...cancel, action: 'Register', id: instance.id, lastDirtyAt: 5, status: 'UP', instance },
    ];
    expect(protocol.decodeBatch(protocol.encodeBatch(items as any), 0)).toEqual(items);
    const results = [{ statusCode: 200 }, { statusCode: 409, instance }];
    expect(protocol.decodeBatchResults(protocol.encodeBatchResults(results))).toEqual(results);
  });

  it('leaves out what is unset, since Java refuses a batch that it does not expect', () => {
    expect(protocol.encodeBatch([cancel])).toBe(
      '{"replicationList":[{"appName":"ORDERS","id":"a","action":"Cancel"}]}',
    );
  });

  it('loses only its bad items', () => {
    const bad = { ...cancel, action: 'Register', instance: anInstance({ id: '..' }) } as const;
    expect(protocol.decodeBatch(protocol.encodeBatch([bad, cancel]), 0)).toEqual([
      expect.any(protocol.InvalidDocumentError),
      cancel,
    ]);
    expect(() => protocol.decodeBatch('{}', 0)).toThrow('replicationList must be a list');
  });
});

it('makes text printable on one line', () => {
  expect(protocol.printable('é😀\n\u001b[2J\u202e')).toBe('é😀\\u000a\\u001b[2J\\u202e');
});

describe('a list that is read in steps', () => {
  function inSteps(json, chunkBytes = 7) {
    const bytes = Buffer.from(json);
    const chunks = Array.from({ length: Math.ceil(bytes.length / chunkBytes) }, (_, n) =>
      bytes.subarray(n * chunkBytes, (n + 1) * chunkBytes),
    );
    const steps = protocol.decodeApplicationsInSteps(chunks);
    for (let count = 0; ; count++) {
      const { done, value } = steps.next();
      if (done) return { count, value };
    }
  }

  it('equals the one that is read at once, whatever stands where instances should', () => {
    const odd = fc.oneof(fc.jsonValue({ maxDepth: 3 }), fc.constantFrom({ batch: 0 }, '}"{', '\\'));
    const item = fc.oneof(
      instances.map((each) => JSON.parse(protocol.instanceJson(each))),
      odd,
    );
    const application = fc.record({
      other: odd,
      instance: fc.oneof(fc.array(item, { maxLength: 4 }), item),
      name: fc.oneof(text, odd),
    });
    const list = fc.oneof(fc.array(fc.oneof(application, odd), { maxLength: 3 }), application);
    fc.assert(
      fc.property(list, fc.nat(2), (value, indent) => {
        const root = { application: value, versions__delta: '3', apps__hashcode: '{"' };
        const json = JSON.stringify({ applications: root }, null, indent);
        expect(inSteps(json).value).toEqual(protocol.decodeApplications(json, 'json'));
      }),
      seeded,
    );
  });

  it('can be interrupted within one large application, and fails if it is cut short', () => {
    const many = Array.from({ length: 2000 }, (_, n) => anInstance({ id: `i${n}` }));
    const document = { version: 1, hash: '', applications: [{ name: 'ORDERS', instances: many }] };
    const json = protocol.encodeApplications(document, { format: 'json', compact: false });
    const { count, value } = inSteps(json, json.length);
    expect(value).toEqual(document);
    expect(count).toBeGreaterThan(20);
    for (const missing of [1, 4, 7, 300])
      expect(() => inSteps(json.slice(0, -missing), 9999)).toThrow(protocol.UnparsableError);
  });
});
