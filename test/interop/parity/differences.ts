import { DIRTY, get, post, put, register, remove, XML_TYPE } from './calls.js';
import type { Call } from './exchange.js';

/** The HTTP status of the answer to the last call, followed by lines that the answer's document must contain. */
type Outcome = [status: number, ...lines: string[]];

const status = (value: string) => `/instance/status = "${value}"`;

/**
 * Sequences of calls that Java Eureka and Muster answer differently on purpose. docs/differences.md has the reasons.
 */
export const DIFFERENCES: Record<string, { calls: Call[]; java: Outcome; muster: Outcome }> = {
  "removing an override brings back the instance's own status": {
    calls: [
      register('D', 'restored'),
      put('apps/D/restored/status?value=OUT_OF_SERVICE'),
      remove('apps/D/restored/status'),
      get('apps/D/restored'),
    ],
    java: [200, status('UNKNOWN')],
    muster: [200, status('UP')],
  },
  'an override equal to the current status is stored': {
    calls: [register('D', 'pinned'), put('apps/D/pinned/status?value=UP'), get('apps/D/pinned')],
    java: [200, '/instance/overriddenStatus = "UNKNOWN"'],
    muster: [200, '/instance/overriddenStatus = "UP"'],
  },
  'an UP override is not shown on an instance that is DOWN': {
    calls: [
      register('D', 'fallen', { status: 'STARTING' }),
      put('apps/D/fallen/status?value=UP'),
      register('D', 'fallen', { status: 'DOWN' }),
      get('apps/D/fallen'),
    ],
    java: [200, status('DOWN'), '/instance/overriddenStatus = "UP"'],
    muster: [200, status('DOWN'), '/instance/overriddenStatus = "UNKNOWN"'],
  },
  'a status that did not change does not beat a later override': {
    calls: [
      register('D', 'forced', { status: 'STARTING' }),
      put('apps/D/forced/status?value=UP'),
      register('D', 'forced', { status: 'STARTING' }),
      get('apps/D/forced'),
    ],
    java: [200, status('STARTING')],
    muster: [200, status('UP')],
  },
  'the largest timestamp is lowered to one that every reader takes': {
    calls: [
      register('D', 'late'),
      put('apps/D/late/status?value=OUT_OF_SERVICE&lastDirtyTimestamp=9223372036854775807'),
      get('apps/D/late'),
    ],
    java: [200, status('OUT_OF_SERVICE')],
    muster: [200, status('OUT_OF_SERVICE'), '/instance/lastDirtyTimestamp = "9200000000000000000"'],
  },
  'an override does not reach the same id in another application': {
    calls: [
      register('D', 'twin'),
      put('apps/D/twin/status?value=OUT_OF_SERVICE'),
      register('E', 'twin'),
      get('apps/E/twin'),
    ],
    java: [200, status('OUT_OF_SERVICE')],
    muster: [200, status('UP')],
  },
  'a heartbeat with another status asks for a registration': {
    calls: [
      register('D', 'stuck', { status: 'STARTING' }),
      put(`apps/D/stuck?status=UP&lastDirtyTimestamp=${DIRTY}`),
    ],
    java: [200],
    muster: [404],
  },
  'a DOWN registration that its cancel overtook is dropped': {
    calls: [
      register('D', 'stopped'),
      remove('apps/D/stopped'),
      register('D', 'stopped', { status: 'DOWN' }),
      get('apps/D/stopped'),
    ],
    java: [200, status('DOWN')],
    muster: [404],
  },
  'an older registration wins once its client renews with that timestamp': {
    calls: [
      register('D', 'rewound'),
      register('D', 'rewound', { lastDirtyTimestamp: '1000' }),
      put('apps/D/rewound?status=UP&lastDirtyTimestamp=1000'),
      register('D', 'rewound', { lastDirtyTimestamp: '1000' }),
      get('apps/D/rewound'),
    ],
    java: [200, `/instance/lastDirtyTimestamp = "${DIRTY}"`],
    muster: [200, '/instance/lastDirtyTimestamp = "1000"'],
  },
  'a status that does not exist is a bad request': {
    calls: [register('D', 'odd'), put('apps/D/odd/status?value=SLEEPING')],
    java: [500],
    muster: [400],
  },
  'a timestamp that is no number is a bad request': {
    calls: [register('D', 'odd'), put('apps/D/odd?lastDirtyTimestamp=soon')],
    java: [500],
    muster: [400],
  },
  'a bare port and a data centre without a class are accepted': {
    calls: [register('D', 'bare', { port: 8080, dataCenterInfo: { name: 'MyOwn' } })],
    java: [400],
    muster: [204],
  },
  'an instance that arrives with an override has been up since it said so': {
    calls: [register('D', 'held', { overriddenStatus: 'OUT_OF_SERVICE' }), get('apps/D/held')],
    java: [200, status('OUT_OF_SERVICE'), '/instance/leaseInfo/serviceUpTimestamp = 0'],
    muster: [200, status('OUT_OF_SERVICE'), '/instance/leaseInfo/serviceUpTimestamp = <now>'],
  },
  'a DOCTYPE is refused by name': {
    calls: [post('apps/D', '<!DOCTYPE instance><instance/>', XML_TYPE)],
    java: [400, '/error/message = cannot parse request body'],
    muster: [400, 'A DOCTYPE is not allowed'],
  },
  'an id derived from the host name is written out': {
    calls: [register('D', 'none', { instanceId: undefined, hostName: 'nameless' }), get('apps/D/nameless')],
    java: [200],
    muster: [200, '/instance/instanceId = "nameless"'],
  },
  'an id with a slash can be addressed': {
    calls: [register('D', 'a/b'), put('apps/D/a%2Fb')],
    java: [400],
    muster: [200],
  },
  'a doubled slash is accepted': { calls: [get('/apps')], java: [404], muster: [200] },
  'one instance in XML shows its true status': {
    calls: [register('D', 'resting', { status: 'OUT_OF_SERVICE' }), get('apps/D/resting', XML_TYPE)],
    java: [200, '/instance/status = DOWN'],
    muster: [200, '/instance/status = OUT_OF_SERVICE'],
  },
  'the status document can be read as JSON': { calls: [get('status')], java: [500], muster: [200] },
  'the list of overrides can be reached': {
    calls: [get('serverinfo/statusoverrides')],
    java: [404],
    muster: [200],
  },
};
