import { describe, expect, it } from '@jest/globals';
import { anInstance, registration } from '../../test/support/instances.js';
import {
  checkMetadata,
  decodeRegistration,
  encodeInstance,
  InvalidDocumentError,
  LIMITS,
  UnparsableError,
} from './index.js';

const context = { app: 'orders', now: 42 };
const body = (fields = {}) => JSON.stringify(registration('ORDERS', 'orders-1', fields));
const fromJson = (fields = {}) => decodeRegistration(body(fields), 'json', context);
const xml = (inside = '') =>
  '<instance><hostName>host.example</hostName><app>orders</app><ipAddr>192.0.2.1</ipAddr>' +
  `<dataCenterInfo><name>MyOwn</name></dataCenterInfo>${inside}</instance>`;
const fromXml = (inside = '') => decodeRegistration(xml(inside), 'xml', context);

describe('the dialects of real clients', () => {
  it('reads Spring: nulls, numeric timestamps and the marker of an empty map', () => {
    const instance = fromJson({
      sid: 'na',
      appGroupName: null,
      actionType: null,
      overriddenStatus: 'OUT_OF_SERVICE',
      lastDirtyTimestamp: 5,
      metadata: { '@class': 'java.util.Collections$EmptyMap' },
    });
    expect(instance).toMatchObject({ sid: undefined, overriddenStatus: 'OUT_OF_SERVICE', lastDirtyAt: 5 });
    expect(instance.metadata).toEqual({});
  });

  it('reads py-eureka-client: text for timestamps and flags, and a lower-case overriddenstatus', () => {
    expect(
      fromJson({ overriddenstatus: 'DOWN', isCoordinatingDiscoveryServer: 'true', secureHealthCheckUrl: '' }),
    ).toMatchObject({
      overriddenStatus: 'DOWN',
      isCoordinatingDiscoveryServer: true,
      secureHealthCheckUrl: '',
    });
  });

  it('reads eureka-js-client: a bare port, no class, no id and no timestamps', () => {
    const instance = fromJson({
      app: 'orders',
      instanceId: undefined,
      port: 5000,
      securePort: { $: 8443, '@enabled': true },
      dataCenterInfo: { name: 'MyOwn' },
      lastDirtyTimestamp: undefined,
    });
    expect(instance).toMatchObject({ id: 'host.example', app: 'ORDERS', lastDirtyAt: 42 });
    expect(instance).toMatchObject({
      port: 5000,
      portEnabled: true,
      securePort: 8443,
      securePortEnabled: true,
    });
  });

  it("reads fargo's JSON: ports as text, empty fields, zeros, and metadata on a plain data centre", () => {
    const instance = fromJson({
      instanceId: '',
      overriddenstatus: '',
      port: { $: '8080', '@enabled': 'false' },
      leaseInfo: { renewalIntervalInSecs: 0, durationInSecs: 0 },
      dataCenterInfo: {
        '@class': 'com.netflix.appinfo.MyDataCenterInfo',
        name: 'MyOwn',
        metadata: { a: '' },
      },
    });
    expect(instance).toMatchObject({ id: 'host.example', port: 8080, portEnabled: false });
    expect(instance).toMatchObject({ renewalIntervalMs: 30_000, leaseDurationMs: 90_000 });
    expect(instance.dataCenter).toEqual({ name: 'MyOwn' });
  });

  it('reads XML with a byte order mark, a declaration, comments, CDATA and indentation', () => {
    const inside = '\r\n <!-- a --> <port enabled="TRUE"> 80 </port><status>down</status><other><a/></other>';
    const text = `\ufeff\n<?xml version="1.0"?>${xml(`${inside}<metadata>\n <a_b><![CDATA[<]]></a_b>\n</metadata>`)}`;
    expect(decodeRegistration(text, 'xml', context)).toMatchObject({
      port: 80,
      portEnabled: true,
      status: 'DOWN',
      metadata: { a_b: '<' },
    });
  });

  it('reads JSON with a byte order mark', () => {
    expect(decodeRegistration(`\ufeff${body()}`, 'json', context)).toEqual(fromJson());
  });

  it('gives all of them one object shape', () => {
    expect(Object.keys(fromXml())).toEqual(Object.keys(fromJson({ asgName: 'group' })));
  });
});

describe('the id', () => {
  const amazon = (metadata = {}) => ({ dataCenterInfo: { name: 'Amazon', metadata } });

  it("falls back to Amazon's instance-id, which falls back to the id", () => {
    expect(fromJson({ instanceId: '', ...amazon({ 'instance-id': 'i-1' }) }).id).toBe('i-1');
    expect(fromJson(amazon()).dataCenter.metadata).toEqual({ 'instance-id': 'orders-1' });
    expect(() => decodeRegistration(body(amazon()), 'json', { ...context, requireAmazonId: true })).toThrow(
      'must contain a valid id',
    );
  });

  it('comes from the metadata in JSON only', () => {
    expect(fromJson({ instanceId: null, metadata: { instanceId: 'a' } }).id).toBe('host.example:a');
    expect(fromXml('<metadata><instanceId>a</instanceId></metadata>').id).toBe('host.example');
  });
});

describe('metadata', () => {
  it('keeps the digits of a number as they were sent', () => {
    const text = body({ metadata: 'X' }).replace(
      '"X"',
      '{"v":1.10,"n":12345678901234567890,"s":"\\"1","b":true}',
    );
    expect(decodeRegistration(text, 'json', context).metadata).toEqual({
      v: '1.10',
      n: '12345678901234567890',
      s: '"1',
      b: 'true',
    });
  });

  it.each([
    ['system_version', 'system__version'],
    ['a/b', 'a_.002fb'],
    ['a b', 'a_.0020b'],
    ['1x', '_.0031x'],
    ['a:b', 'a_.003ab'],
    ['$', '_-'],
    ['é.a-1', 'é.a-1'],
  ])('writes the key %s as the element %s', (key, name) => {
    expect(encodeInstance(anInstance({ metadata: { [key]: '<&>\r' } }), 'xml')).toContain(
      `<metadata>\n    <${name}>&lt;&amp;&gt;&#xd;</${name}>\n  </metadata>`,
    );
  });

  it('has the same limits in an edit', () => {
    expect(() => checkMetadata({ '@class': 'java.util.HashMap' })).toThrow('reserved');
  });
});

describe('a rejection', () => {
  const nested = (depth) => (depth === 0 ? 1 : [nested(depth - 1)]);
  const entries = (count) => Object.fromEntries(Array.from({ length: count }, (_, n) => [`k${n}`, '']));

  it.each([
    [{ instanceId: '', hostName: '' }, 'Missing instanceId'],
    [{ hostName: null }, 'Missing hostname'],
    [{ ipAddr: ' ' }, 'Missing ip address'],
    [{ app: '' }, 'Missing appName'],
    [{ app: 'billing' }, 'Mismatched appName, expecting ORDERS but was BILLING'],
    [{ dataCenterInfo: null }, 'Missing dataCenterInfo'],
    [{ dataCenterInfo: {} }, 'Missing dataCenterInfo Name'],
    [{ dataCenterInfo: { name: 'Moon' } }, 'dataCenterInfo.name must be MyOwn, Amazon or Netflix'],
    [{ instanceId: '..' }, 'no URL can address it'],
    [{ instanceId: 'a\nb' }, 'instanceId contains the character \\u000a'],
    [{ instanceId: '\ud800' }, 'instanceId contains the character \\ud800'],
    [{ instanceId: 'a'.repeat(LIMITS.idLength + 1) }, 'the limit is 1024'],
    [{ hostName: {} }, 'hostName must be text, but is an object'],
    [{ homePageUrl: '\u0001' }, 'homePageUrl contains the character \\u0001'],
    [{ port: 'http' }, 'port must be a number, but is "http"'],
    [{ port: 80.5 }, 'port must be a whole number'],
    [{ securePort: 65_536 }, 'securePort must be between 0 and 65535'],
    [{ port: { $: 80, '@enabled': 'maybe' } }, 'port.@enabled must be true or false'],
    [{ leaseInfo: { durationInSecs: 2 ** 31 } }, 'durationInSecs must be between'],
    [{ lastDirtyTimestamp: 1e30 }, 'lastDirtyTimestamp is too large'],
    [{ metadata: [] }, 'metadata must be an object, but is a list'],
    [{ metadata: { a: { b: 1 } } }, 'metadata "a" must be text'],
    [{ metadata: { '': 'a' } }, 'A metadata key is empty'],
    [{ metadata: { '@class': 'gold' } }, '"@class" is reserved'],
    [{ metadata: { a: '\0' } }, 'The metadata value of "a" contains the character \\u0000'],
    [{ metadata: entries(LIMITS.metadataEntries + 1) }, '1025 entries'],
    [{ metadata: { a: 'a'.repeat(LIMITS.metadataLength) } }, '262145 characters'],
    [{ other: nested(LIMITS.nesting) }, 'nested more than 32 levels'],
  ])('names its cause (%#)', (fields, cause) => {
    expect(() => fromJson(fields)).toThrow(InvalidDocumentError);
    expect(() => fromJson(fields)).toThrow(cause);
  });

  it('meets a DOCTYPE and deep XML', () => {
    expect(() => decodeRegistration(`<!DOCTYPE instance>${xml()}`, 'xml', context)).toThrow('DOCTYPE');
    expect(() => fromXml('<a>'.repeat(100_000))).toThrow('nested more than 32 levels');
  });

  it.each([
    ['json', ''],
    ['json', 'null'],
    ['json', '{"hostName":"a"}'],
    ['json', xml()],
    ['xml', ''],
    ['xml', '<application/>'],
    ['xml', xml('&nbsp;')],
    ['xml', body()],
  ] as const)('calls a body that is not a registration unparsable (%#)', (format, text) => {
    expect(() => decodeRegistration(text, format, context)).toThrow(UnparsableError);
  });
});
