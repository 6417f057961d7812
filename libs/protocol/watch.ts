import { readInstances } from './decode.js';
import { InvalidDocumentError } from './errors.js';
import { type Fields, isFields, parseJson, readInteger, readText, wrongType } from './fields.js';
import type { Instance, InstanceName, Unreadable } from './instance.js';
import { instanceJson } from './json-writer.js';
import { withoutLane } from './lane.js';

export const WATCH_VERSION = 1;
/**
 * The path, relative to the registry's service URL, of the stream of Server-Sent Events that pushes changes to
 * clients.
 */
export const WATCH_PATH = 'muster/watch';
export const POLLERS_PATH = 'muster/pollers';
/**
 * A response header by which a registry server says that it offers the event stream at `WATCH_PATH`. Its value is the
 * stream's version.
 */
export const WATCH_OFFER_HEADER = 'x-muster-watch';
/**
 * A request header on a fetch of the instance list. The client declares that it does not route calls by a copy that
 * it refreshes by polling, so the registry need not wait for this client's next poll when an instance shuts down.
 */
export const NOT_POLLING_HEADER = 'x-muster-not-polling';
/**
 * A request header that an instance sends when its request for the event stream gives its own `app` and `id`. The
 * instance promises to send a heartbeat to every registry server that it knows whenever the stream's ping is
 * `PING_OVERDUE_MS` late, and whenever a `renew` message has `everywhere` set. If those heartbeats do not come, the
 * other servers may conclude that the instance has crashed.
 */
export const RENEWS_EVERYWHERE_HEADER = 'x-muster-renews-everywhere';
export const PING_OVERDUE_MS = 1500;
export const MAX_WATCHED_SERVICES = 256;

export interface WatchRequest {
  /**
   * The application names and VIP addresses to follow, in upper or lower case. If it is left out, all services are
   * followed. An empty list follows none.
   */
  readonly services?: readonly string[];
  /** The client's own instance. The registry takes the open stream as a sign that this instance is alive. */
  readonly instance?: InstanceName;
}

/**
 * How a stream starts. `resumed` means that it continues after the last event that the client received, whose id is
 * called its position. The other values say why a full snapshot is sent instead: the client gave no position (`new`),
 * the position came from another server or from before a restart (`other-run`), or the changes since that position
 * are no longer kept (`too-old`).
 */
export type WatchStart = 'resumed' | 'new' | 'other-run' | 'too-old';

export interface WatchHello {
  readonly type: 'hello';
  readonly start: WatchStart;
  readonly keepAliveMs: number;
  readonly uptimeMs: number;
}

/**
 * A message on the registry's event stream. A `position` is the event's id, which a client does not interpret. The
 * client sends the latest position back in the `Last-Event-ID` header when it reconnects, so that the stream can
 * resume from there.
 */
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
  | { readonly type: 'renew'; readonly everywhere?: true }
  /** Says that a source of the node's Config Server has changed, and nothing about what changed. */
  | { readonly type: 'config' };

/** One Server-Sent Event, split into its fields by an event stream parser. */
export interface WatchEvent {
  readonly event?: string;
  readonly id?: string;
  readonly data: string;
}

/**
 * Returns the lower-case names by which a stream can select this instance: its application and its VIP addresses. An
 * instance in a lane is also selected by the plain names, so that a client which follows a service learns of its lanes.
 */
export function serviceNamesOf({ app, vipAddress = '', secureVipAddress = '' }: Instance): string[] {
  const names = [app, ...vipAddress.split(','), ...secureVipAddress.split(',')].map(serviceName);
  return [...new Set([...names, ...names.map(withoutLane)])].filter((name) => name !== '');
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
  const app = query.get('app');
  const id = query.get('id');
  if (Boolean(app) !== Boolean(id))
    throw new InvalidDocumentError('app and id name one instance, so give both. To filter, use service');
  const services = query.getAll('service').map(serviceName).filter(Boolean);
  if (services.length > MAX_WATCHED_SERVICES)
    throw new InvalidDocumentError(`A stream follows at most ${MAX_WATCHED_SERVICES} services, or all`);
  return {
    services: query.has('service') ? services : undefined,
    instance: app && id ? { app: app.toUpperCase(), id } : undefined,
  };
}

/**
 * Encodes a message as a Server-Sent Event. One `data:` line is always enough, because JSON escapes line breaks. A
 * message with no content gets `{}` as its data, because parsers drop an event that has no data.
 */
export function encodeWatchMessage(message: WatchMessage): string {
  const id = 'position' in message ? `id: ${message.position}\n` : '';
  return `event: ${message.type}\n${id}data: ${dataOf(message)}\n\n`;
}

/**
 * Decodes a Server-Sent Event into a message. Returns `undefined` for an unknown type of event, which a later version
 * of the server may have added. A `put` whose instance cannot be read is returned as a `remove` of that instance.
 * Throws `InvalidDocumentError` for any other malformed event.
 */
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
    case 'config':
      return { type };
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
