import {
  batch,
  DIRTY,
  get,
  inBothFormats,
  instance,
  post,
  put,
  register,
  remove,
  XML_TYPE,
} from './calls.js';
import type { Call } from './exchange.js';

const FROM_PEER = { 'x-netflix-discovery-replication': 'true' };

const EVERY_FIELD = {
  appGroupName: 'shop',
  sid: 'sid-7',
  countryId: 44,
  securePort: { $: 8443, '@enabled': 'true' },
  homePageUrl: 'http://host.example:8080/',
  statusPageUrl: 'http://host.example:8080/info?a=1&b=2',
  healthCheckUrl: 'http://host.example:8080/health',
  secureHealthCheckUrl: 'https://host.example:8443/health',
  vipAddress: 'cart,basket',
  secureVipAddress: 'cart-secure',
  asgName: 'cart-v001',
  metadata: {
    zone: 'a',
    system_version: '1',
    'a/b': '<&>"\'',
    'a b': ' x ',
    '1st': '',
    é$: '日本語',
    lines: 'a\r\nb',
  },
};

const AMAZON = {
  '@class': 'com.netflix.appinfo.AmazonInfo',
  name: 'Amazon',
  metadata: { 'instance-id': 'i-0abc', 'availability-zone': 'us-east-1c', 'ami-id': 'ami-1' },
};

const XML_REGISTRATION = `<instance>
  <instanceId>mail-1</instanceId><hostName>mail.example</hostName><app>mail</app><ipAddr>192.0.2.9</ipAddr>
  <status>up</status><port enabled="true">25</port><securePort enabled="false">465</securePort>
  <dataCenterInfo><name>MyOwn</name></dataCenterInfo><vipAddress>mail</vipAddress><unheardOf>1</unheardOf>
  <leaseInfo><renewalIntervalInSecs>600</renewalIntervalInSecs><durationInSecs>1800</durationInSecs></leaseInfo>
  <metadata><queue__size>5</queue__size><a_.002fb>&lt;&amp;</a_.002fb></metadata>
</instance>`;

const item = (action: string, id: string, more: object = {}) => ({
  appName: 'PEER',
  id,
  lastDirtyTimestamp: DIRTY,
  status: 'UP',
  action,
  ...more,
});

/** Calls that Java Eureka and Muster must answer alike. They run in this order and build on one another. */
export const SCRIPT: Record<string, Call[]> = {
  'an empty registry': [
    ...inBothFormats('apps'),
    ...inBothFormats('apps/delta'),
    ...inBothFormats('vips/none'),
  ],

  'a plain registration': [
    register('ORDERS', 'box1:orders:8080'),
    ...inBothFormats('apps/ORDERS/box1:orders:8080'),
    ...inBothFormats('apps/orders/box1%3Aorders%3A8080'),
    ...inBothFormats('instances/box1:orders:8080'),
    ...inBothFormats('apps/orders'),
  ],

  'a registration with every field': [
    register('CART', 'cart-1', EVERY_FIELD),
    ...inBothFormats('apps/CART/cart-1'),
  ],

  'a registration with the fewest fields': [
    register('BARE', 'bare-1', {
      status: undefined,
      port: undefined,
      securePort: undefined,
      vipAddress: undefined,
      lastDirtyTimestamp: undefined,
      leaseInfo: undefined,
    }),
    ...inBothFormats('apps/BARE/bare-1'),
    remove('apps/BARE/bare-1'),
  ],

  'a registration with loose types, nulls and unknown fields': [
    register('loose', 'loose-1', {
      port: { $: '81', '@enabled': true },
      countryId: '2',
      asgName: null,
      unheardOf: 1,
      status: 'SLEEPING',
      lastDirtyTimestamp: DIRTY,
      metadata: { '@class': 'java.util.HashMap', count: 3, flag: true },
    }),
    ...inBothFormats('apps/LOOSE'),
    remove('apps/LOOSE/loose-1'),
  ],

  'a registration in XML': [
    post('apps/MAIL', XML_REGISTRATION, XML_TYPE),
    ...inBothFormats('apps/MAIL/mail-1'),
  ],

  'a registration from Amazon': [
    register('CLOUD', 'cloud-1', { dataCenterInfo: AMAZON }),
    ...inBothFormats('apps/CLOUD/cloud-1'),
  ],

  'refused registrations': [
    register('BAD', 'bad-1', { instanceId: undefined, hostName: undefined }),
    register('BAD', 'bad-1', { hostName: '' }),
    register('BAD', 'bad-1', { ipAddr: undefined }),
    register('BAD', 'bad-1', { app: '' }),
    register('BAD', 'bad-1', { app: 'other' }),
    register('BAD', 'bad-1', { dataCenterInfo: undefined }),
    post('apps/BAD', '{"instance":'),
    post('apps/BAD', '<instance>', XML_TYPE),
    post('apps/BAD', 'hello', 'text/plain'),
    get('apps/BAD'),
  ],

  'what is not there': [
    get('apps/NONE'),
    get('apps/ORDERS/none'),
    get('apps/ORDERS/BOX1:ORDERS:8080'),
    get('instances/none'),
    put('apps/ORDERS/none'),
    put('apps/ORDERS/none/status?value=UP'),
    put('apps/ORDERS/none/metadata?a=b'),
    remove('apps/ORDERS/none/status'),
    remove('apps/ORDERS/none'),
    get('v1/apps'),
    put('asg/cart-v001/status?value=DISABLED'),
  ],

  'paths, formats and compression': [
    get('apps/'),
    get('v2/apps'),
    get('v2/apps/ORDERS/'),
    get('apps', ''),
    get('apps', '*/*'),
    get('apps/CART/cart-1', ''),
    get('apps/CART/cart-1', '*/*'),
    get('apps', 'image/png'),
    ...inBothFormats('apps', { 'accept-encoding': 'gzip' }),
    ...inBothFormats('apps?regions=elsewhere'),
  ],

  'the compact form': [
    ...inBothFormats('apps', { 'x-eureka-accept': 'compact' }),
    ...inBothFormats('apps/CLOUD', { 'x-eureka-accept': 'compact' }),
  ],

  'virtual addresses': [
    ...inBothFormats('vips/orders'),
    get('vips/basket'),
    get('vips/ORDERS'),
    get('svips/cart-secure'),
    get('svips/cart'),
  ],

  heartbeats: [
    register('BEAT', 'beat-1'),
    put('apps/BEAT/beat-1'),
    put(`apps/BEAT/beat-1?status=UP&lastDirtyTimestamp=${DIRTY}`),
    put(`apps/BEAT/beat-1?status=UP&lastDirtyTimestamp=${DIRTY + 1}`),
    put(`apps/BEAT/beat-1?status=UP&lastDirtyTimestamp=${DIRTY - 1}`),
    put(`apps/BEAT/beat-1?status=UP&lastDirtyTimestamp=${DIRTY + 1}`, FROM_PEER),
    put(`apps/BEAT/beat-1?status=UP&lastDirtyTimestamp=${DIRTY - 1}`, FROM_PEER),
    { ...put('apps/BEAT/beat-1', { 'content-type': 'application/json' }), body: '{}' },
  ],

  'older, equal and newer registrations': [
    register('AGE', 'age-1', { metadata: { copy: 'first' } }),
    register('AGE', 'age-1', { metadata: { copy: 'older' }, lastDirtyTimestamp: `${DIRTY - 1}` }),
    get('apps/AGE/age-1'),
    register('AGE', 'age-1', { metadata: { copy: 'equal' } }),
    get('apps/AGE/age-1'),
    register('AGE', 'age-1', { metadata: { copy: 'newer' }, lastDirtyTimestamp: `${DIRTY + 1}` }),
    get('apps/AGE/age-1'),
  ],

  'statuses that an instance reports': [
    'STARTING',
    'UP',
    'OUT_OF_SERVICE',
    'DOWN',
    'OUT_OF_SERVICE',
    'UP',
  ].flatMap((status) => [register('MOOD', 'mood-1', { status }), get('apps/MOOD/mood-1')]),

  overrides: [
    register('DRAIN', 'drain-1'),
    put('apps/DRAIN/drain-1/status?value=OUT_OF_SERVICE'),
    ...inBothFormats('apps/DRAIN'),
    put(`apps/DRAIN/drain-1?status=UP&lastDirtyTimestamp=${DIRTY}`),
    put(`apps/DRAIN/drain-1?status=OUT_OF_SERVICE&lastDirtyTimestamp=${DIRTY}`),
    register('DRAIN', 'drain-1'),
    get('apps/DRAIN/drain-1'),
    register('DRAIN', 'drain-1', { status: 'DOWN' }),
    get('apps/DRAIN/drain-1'),
    register('DRAIN', 'drain-1'),
    remove('apps/DRAIN/drain-1/status?value=UP'),
    get('apps/DRAIN/drain-1'),
    remove('apps/DRAIN/drain-1/status?value=DOWN'),
    get('apps/DRAIN/drain-1'),
    put('apps/DRAIN/drain-1/status?value=OUT_OF_SERVICE'),
    remove('apps/DRAIN/drain-1'),
    register('DRAIN', 'drain-1'),
    get('apps/DRAIN/drain-1'),
    register('DRAIN', 'drain-2'),
    register('DRAIN', 'drain-2', { overriddenStatus: 'OUT_OF_SERVICE' }),
    get('apps/DRAIN/drain-2'),
  ],

  'metadata edits': [
    put('apps/CART/cart-1/metadata?zone=b&note=a+b%26c&twice=1&twice=2&empty='),
    ...inBothFormats('apps/CART/cart-1'),
    register('CART', 'cart-1', EVERY_FIELD),
    get('apps/CART/cart-1'),
  ],

  "a peer's batches": [
    batch(
      item('Register', 'peer-1', { instanceInfo: instance('PEER', 'peer-1') }),
      item('Register', 'peer-2', { instanceInfo: instance('PEER', 'peer-2') }),
      item('Heartbeat', 'peer-1'),
      item('Heartbeat', 'peer-1', { lastDirtyTimestamp: DIRTY + 1 }),
      item('Heartbeat', 'none'),
      item('StatusUpdate', 'peer-2', { status: 'OUT_OF_SERVICE' }),
      item('StatusUpdate', 'none'),
    ),
    batch(item('Heartbeat', 'peer-1', { lastDirtyTimestamp: DIRTY - 1 })),
    get('apps/PEER'),
    batch(
      item('DeleteStatusOverride', 'peer-2'),
      { appName: 'PEER', id: 'peer-1', action: 'Cancel' },
      { appName: 'PEER', id: 'none', action: 'Cancel' },
    ),
    get('apps/PEER'),
    batch(),
  ],

  'cancels, and the lists after all of this': [
    remove('apps/ORDERS/box1:orders:8080'),
    remove('apps/ORDERS/box1:orders:8080'),
    get('apps/ORDERS'),
    ...inBothFormats('apps'),
    ...inBothFormats('apps/delta'),
  ],
};
