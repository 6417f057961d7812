import {
  instanceFromJson,
  instanceJson,
  type InstanceStatus,
  interned,
  InvalidDocumentError,
  isInstanceStatus,
} from '#protocol';
import { type InstanceRecord, type Mark, MAX_AUTHOR_LENGTH, type Version } from './record.js';

/**
 * Encodes a record as one line of JSON. The state files, the peer protocol and Redis all use this encoding, each under
 * a format version of its own, so a change here changes all three formats. Readers ignore keys that they do not know,
 * so an optional key can be added without a new version.
 */
export function encodeRecord(record: InstanceRecord): string {
  const { app, id, version, baseStatus, reportedAt, override, suspicion, instance } = record;
  const head = JSON.stringify({ app, id, version, baseStatus, reportedAt, override, suspicion });
  return instance ? `${head.slice(0, -1)},"instance":${instanceJson(instance)}}` : head;
}

/**
 * Builds a record from the output of `encodeRecord`, after `JSON.parse`. Throws `InvalidDocumentError` if it is
 * malformed.
 */
export function recordFromJson(value: unknown): InstanceRecord {
  const fields = object(value, 'body');
  const instance = fields.instance === undefined ? undefined : instanceFromJson(fields.instance, 0);
  if (instance && (instance.app !== fields.app || instance.id !== fields.id)) throw invalid('instance');
  return {
    app: instance?.app ?? text(fields.app, 'app'),
    id: instance?.id ?? text(fields.id, 'id'),
    version: version(fields.version),
    instance,
    baseStatus: status(fields.baseStatus),
    reportedAt: time(fields.reportedAt, 'reportedAt'),
    override: mark(fields.override, status),
    suspicion: mark(fields.suspicion, () => true as const),
  };
}

function version(value: unknown): Version {
  const fields = object(value, 'version');
  const plain = { rank: time(fields.rank, 'rank'), at: time(fields.at, 'at'), node: nodeName(fields.node) };
  if (fields.by === undefined && fields.edited === undefined) return plain;
  return { ...plain, by: note(fields.by), edited: note(fields.edited) };
}

function mark<Value>(value: unknown, read: (value: unknown) => Value): Mark<Value> | undefined {
  if (value === undefined) return undefined;
  const fields = object(value, 'mark');
  const marked = fields.value === undefined ? undefined : read(fields.value);
  const plain = { at: time(fields.at, 'at'), node: nodeName(fields.node), value: marked };
  return fields.by === undefined ? plain : { ...plain, by: note(fields.by) };
}

/**
 * Returns `value` as a text that a record keeps only for people to read, such as an author's name. It is cut to its
 * limit. Anything but a string is dropped, because the record is of use without it.
 */
export function note(value: unknown): string | undefined {
  return typeof value === 'string' ? interned(value.slice(0, MAX_AUTHOR_LENGTH)) : undefined;
}

function object(value: unknown, name: string): Record<string, unknown> {
  if (typeof value !== 'object' || value === null) throw invalid(name);
  return value as Record<string, unknown>;
}

function text(value: unknown, name: string): string {
  if (typeof value !== 'string' || value === '') throw invalid(name);
  return value;
}

/** Returns `value` as the id of a node. Throws `InvalidDocumentError` unless it is a string of 1 to 128 characters. */
export function nodeName(value: unknown): string {
  const name = text(value, 'node');
  if (name.length > 128) throw invalid('node');
  return interned(name);
}

function time(value: unknown, name: string): number {
  if (typeof value !== 'number' || !Number.isFinite(value)) throw invalid(name);
  return value;
}

function status(value: unknown): InstanceStatus {
  if (!isInstanceStatus(value)) throw invalid('status');
  return value;
}

function invalid(name: string): InvalidDocumentError {
  return new InvalidDocumentError(`The record's ${name} is missing or invalid`);
}
