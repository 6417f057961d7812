import { registration } from '../../support/instances.js';
import type { Call } from './exchange.js';

export const JSON_TYPE = 'application/json';
export const XML_TYPE = 'application/xml';
/** The `lastDirtyTimestamp` that a registration in these tests has unless it sets its own. */
export const DIRTY = 1_700_000_000_000;

export const get = (path: string, accept = JSON_TYPE, more: Call['headers'] = {}): Call => ({
  method: 'GET',
  path,
  headers: { ...(accept && { accept }), ...more },
});
export const put = (path: string, headers: Call['headers'] = {}): Call => ({
  method: 'PUT',
  path,
  headers: { accept: JSON_TYPE, ...headers },
});
export const remove = (path: string): Call => ({ method: 'DELETE', path, headers: { accept: JSON_TYPE } });
export const post = (path: string, body: string, type = JSON_TYPE): Call => ({
  method: 'POST',
  path,
  headers: { 'content-type': type, accept: JSON_TYPE },
  body,
});

/** Builds the JSON of an instance whose lease is long enough not to expire during the test. */
export const instance = (app: string, id: string, fields: Record<string, unknown> = {}) =>
  registration(app, id, { leaseInfo: { renewalIntervalInSecs: 600, durationInSecs: 1800 }, ...fields })
    .instance;

export const register = (app: string, id: string, fields: Record<string, unknown> = {}) =>
  post(`apps/${app}`, JSON.stringify({ instance: instance(app, id, fields) }));

export const batch = (...replicationList: object[]) =>
  post('peerreplication/batch/', JSON.stringify({ replicationList }));

export const inBothFormats = (path: string, more: Call['headers'] = {}) => [
  get(path, JSON_TYPE, more),
  get(path, XML_TYPE, more),
];
