import { readInstances } from './decode.js';
import { InvalidDocumentError } from './errors.js';
import { type Fields, isFields, parseJson, readInteger, readText, wrongType } from './fields.js';
import type { Instance, InstanceName, Unreadable } from './instance.js';
import { instanceJson } from './json-writer.js';

export const WATCH_VERSION = 1;
/** Below the service URL. */
export const WATCH_PATH = 'muster/watch';
export const POLLERS_PATH = 'muster/pollers';
/** In an answer: the node offers the stream, in the version that the value names. */
export const WATCH_OFFER_HEADER = 'x-muster-watch';
/** In a request for a list: the reader will not route calls by a copy that it refreshes on a timer. */
export const NOT_POLLING_HEADER = 'x-muster-not-polling';
/**
 * In a request for a stream that names an instance: the instance has the URLs of several nodes, and sends each a
 * heartbeat when a ping is `PING_OVERDUE_MS` late, and when `renew` says `everywhere`.
 * Other nodes may then take its silence for a crash.
 */
export const RENEWS_EVERYWHERE_HEADER = 'x-muster-renews-everywhere';
export const PING_OVERDUE_MS = 1500;
export const MAX_WATCHED_SERVICES = 256;

export interface WatchRequest {
  /** Applications and VIPs, in any case. By default all; an empty list means none. */
  readonly services?: readonly string[];
  /** The instance that the stream shows to be alive. */
  readonly instance?: InstanceName;
}

/** `resumed`, or why a snapshot follows. */
export type WatchStart = 'resumed' | 'new' | 'other-run' | 'too-old';

export interface WatchHello {
  readonly type: 'hello';
  readonly start: WatchStart;
  readonly keepAliveMs: number;
  readonly uptimeMs: number;
}

/** A `position` is opaque to the reader, which sends the latest back as `Last-Event-ID`. */
export type WatchMessage =
  | WatchHello
  | {
      readonly type: 'snapshot';
      readonly instances: readonly Instance[];
      readonly unreadable?: readonly Unreadable[];
    }
  | { readonly type: 'put'; readonly position: string; readonly instance: Instance }
  | { readonly type: 'remove'; readonly position: string; readonly instance: InstanceName | Unreadable }
  | { readonly type: 'synced' | 'ping'; readonly position: string }
  | { readonly type: 'renew'; readonly everywhere?: true };

/** One Server-Sent Event, as a parser gives it. */
export interface WatchEvent {
  readonly event?: string;
  readonly id?: string;
  readonly data: string;
}

/** The names, in lower case, under which an instance is followed. */
export function serviceNamesOf({ app, vipAddress = '', secureVipAddress = '' }: Instance): string[] {
  const names = [app, ...vipAddress.split(','), ...secureVipAddress.split(',')].map(serviceName);
  return [...new Set(names)].filter((name) => name !== '');
}

export function serviceName(text: string): string {
  return text.trim().toLowerCase();
}

export function watchPath({ services, instance }: WatchRequest): string {
  const query = new URLSearchParams(instance && { app: instance.app, id: instance.id });
  for (const service of services?.length === 0 ? [''] : (services ?? [])) query.append('service', service);
  return query.size > 0 ? `${WATCH_PATH}?${query}` : WATCH_PATH;
}

export function decodeWatchRequest(query: URLSearchParams): WatchRequest {
  for (const key of query.keys()) {
    if (key !== 'service' && key !== 'app' && key !== 'id')
      throw new InvalidDocumentError('The stream takes only the parameters service, app and id');
  }
  const [app, id] = [query.get('app'), query.get('id')];
  if (!app !== !id)
    throw new InvalidDocumentError('app and id name one instance, so give both. To filter, use service');
  const services = query.getAll('service').map(serviceName).filter(Boolean);
  if (services.length > MAX_WATCHED_SERVICES)
    throw new InvalidDocumentError(`A stream follows at most ${MAX_WATCHED_SERVICES} services, or all`);
  return {
    services: query.has('service') ? services : undefined,
    instance: app && id ? { app: app.toUpperCase(), id } : undefined,
  };
}

/** JSON escapes every line break, so the data is always one line. An event without data would not be dispatched. */
export function encodeWatchMessage(message: WatchMessage): string {
  const id = 'position' in message ? `id: ${message.position}\n` : '';
  return `event: ${message.type}\n${id}data: ${dataOf(message)}\n\n`;
}

/** `undefined` for a type that a later version added. A `put` that cannot be read is a `remove`. Throws `InvalidDocumentError`. */
export function decodeWatchMessage({ event: type, id, data }: WatchEvent): WatchMessage | undefined {
  const position = (): string => id || wrongType('id', 'a position', undefined);
  switch (type) {
    case 'hello':
      return readHello(fieldsOf(data));
    case 'snapshot': {
      const list = parseJson(data);
      if (!Array.isArray(list)) return wrongType('snapshot', 'a list', list);
      return { type, ...readInstances(list) };
    }
    case 'put': {
      const { instances, unreadable } = readInstances([parseJson(data)]);
      if (unreadable) return { type: 'remove', position: position(), instance: unreadable[0]! };
      return { type, position: position(), instance: instances[0]! };
    }
    case 'remove': {
      const fields = fieldsOf(data);
      const instance = { app: textOf(fields, 'app'), id: textOf(fields, 'instanceId') };
      return { type, position: position(), instance };
    }
    case 'synced':
    case 'ping':
      return { type, position: position() };
    case 'renew':
      return fieldsOf(data).everywhere === true ? { type, everywhere: true } : { type };
    default:
      return undefined;
  }
}

export function unreadableInStream(messages: readonly WatchMessage[]): Unreadable[] {
  return messages.flatMap((message) => {
    if (message.type === 'snapshot') return message.unreadable ?? [];
    return message.type === 'remove' && 'problem' in message.instance ? message.instance : [];
  });
}

function dataOf(message: WatchMessage): string {
  switch (message.type) {
    case 'hello': {
      const { start, keepAliveMs, uptimeMs } = message;
      return JSON.stringify({ version: WATCH_VERSION, start, keepAliveMs, uptimeMs });
    }
    case 'snapshot':
      return `[${message.instances.map(instanceJson).join(',')}]`;
    case 'put':
      return instanceJson(message.instance);
    case 'remove':
      return JSON.stringify({ app: message.instance.app, instanceId: message.instance.id });
    case 'renew':
      return JSON.stringify({ everywhere: message.everywhere });
    default:
      return '{}';
  }
}

function readHello(fields: Fields): WatchHello {
  if (fields.version !== WATCH_VERSION) wrongType('version', String(WATCH_VERSION), fields.version);
  const integerOf = (key: string): number =>
    readInteger(fields[key], key) ?? wrongType(key, 'a number', undefined);
  return {
    type: 'hello',
    start: textOf(fields, 'start') as WatchStart,
    keepAliveMs: integerOf('keepAliveMs'),
    uptimeMs: integerOf('uptimeMs'),
  };
}

function fieldsOf(data: string): Fields {
  const value = parseJson(data);
  return isFields(value) ? value : wrongType('data', 'an object', value);
}

function textOf(fields: Fields, key: string): string {
  return readText(fields[key], key) || wrongType(key, 'text', undefined);
}
