import { InvalidDocumentError, orError } from './errors.js';
import {
  isFields,
  isUnset,
  parseJson,
  readInteger,
  readText,
  readTimestamp,
  readWord,
  wrongType,
} from './fields.js';
import { type Instance, INSTANCE_STATUSES, type InstanceStatus } from './instance.js';
import { instanceJson, optional, quote } from './json-writer.js';
import { readRegistration } from './registration.js';

const ACTIONS = ['Register', 'Heartbeat', 'Cancel', 'StatusUpdate', 'DeleteStatusOverride'] as const;

export type ReplicationAction = (typeof ACTIONS)[number];

export interface ReplicationItem {
  readonly action: ReplicationAction;
  readonly app: string;
  readonly id: string;
  readonly lastDirtyAt?: number;
  readonly status?: InstanceStatus;
  readonly overriddenStatus?: InstanceStatus;
  /**
   * The instance to register. It is always present in a decoded `Register` item, and is validated like a
   * registration.
   */
  readonly instance?: Instance;
}

export interface ReplicationResult {
  readonly statusCode: number;
  /** With status 409, the receiving server's own version of the instance, which is newer than the sender's. */
  readonly instance?: Instance;
}

/**
 * Decodes a batch of changes that a peer server sends in Eureka's replication format. An invalid item is returned as
 * an error at its position in the list, so that the other items can still be applied.
 */
export function decodeBatch(text: string, now: number): (ReplicationItem | InvalidDocumentError)[] {
  return parseList(text, 'replicationList').map((item) => orError(() => readItem(item, now)));
}

export function encodeBatch(items: readonly ReplicationItem[]): string {
  return `{"replicationList":[${items.map(itemJson).join(',')}]}`;
}

/**
 * Decodes a peer server's response to a batch of changes. If a result holds an instance that would not be accepted as
 * a registration, the instance is dropped and the result's status code is still returned.
 */
export function decodeBatchResults(text: string): ReplicationResult[] {
  return parseList(text, 'responseList').map((result) => {
    if (!isFields(result)) return wrongType('A result', 'an object', result);
    const statusCode =
      readInteger(result.statusCode, 'statusCode') ?? wrongType('statusCode', 'a number', null);
    const entity = result.responseEntity;
    if (!isFields(entity)) return { statusCode };
    const instance = orError(() =>
      readRegistration(entity, { app: readText(entity.app, 'app') ?? '', now: 0 }),
    );
    return instance instanceof InvalidDocumentError ? { statusCode } : { statusCode, instance };
  });
}

export function encodeBatchResults(results: readonly ReplicationResult[]): string {
  const list = results.map(
    ({ statusCode, instance }) =>
      `{"statusCode":${statusCode}${instance ? `,"responseEntity":${instanceJson(instance)}` : ''}}`,
  );
  return `{"responseList":[${list.join(',')}]}`;
}

function parseList(text: string, name: string): unknown[] {
  const document = parseJson(text);
  const list = isFields(document) ? document[name] : undefined;
  return Array.isArray(list) ? list : wrongType(name, 'a list', list);
}

function readItem(item: unknown, now: number): ReplicationItem {
  if (!isFields(item)) return wrongType('An item', 'an object', item);
  const action =
    readWord(item.action, 'action', ACTIONS) ?? wrongType('action', ACTIONS.join(' or '), item.action);
  const app = readText(item.appName, 'appName')?.toUpperCase() || wrongType('appName', 'text', null);
  const instance = action === 'Register' ? readRegistered(item.instanceInfo, app, now) : undefined;
  return {
    action,
    app,
    id: instance?.id ?? (readText(item.id, 'id') || wrongType('id', 'text', null)),
    lastDirtyAt: readTimestamp(item.lastDirtyTimestamp, 'lastDirtyTimestamp'),
    status: readKnownStatus(item.status, 'status'),
    overriddenStatus: readKnownStatus(item.overriddenStatus, 'overriddenStatus'),
    instance,
  };
}

function readRegistered(value: unknown, app: string, now: number): Instance {
  return isFields(value)
    ? readRegistration(value, { app, now })
    : wrongType('instanceInfo', 'an object', value);
}

function readKnownStatus(value: unknown, field: string): InstanceStatus | undefined {
  if (isUnset(value)) return undefined;
  return readWord(value, field, INSTANCE_STATUSES) ?? wrongType(field, INSTANCE_STATUSES.join(' or '), value);
}

function itemJson(item: ReplicationItem): string {
  return (
    `{"appName":${quote(item.app)},"id":${quote(item.id)}` +
    (item.lastDirtyAt === undefined ? '' : `,"lastDirtyTimestamp":${Math.trunc(item.lastDirtyAt)}`) +
    optional('overriddenStatus', item.overriddenStatus) +
    optional('status', item.status) +
    (item.instance ? `,"instanceInfo":${instanceJson(item.instance)}` : '') +
    `,"action":"${item.action}"}`
  );
}
