import { checkInstance, InvalidDocumentError } from '#protocol';
import type { StreamState } from '../../registry/entry.js';
import { encodeRecord, nodeName, recordFromJson } from '../../registry/record-codec.js';
import type { SharedRecord } from '../../registry/replica.js';

/** A batch or a page ends with the record that takes it past this size. */
export const MESSAGE_CHARS = 512 * 1024;
const MAX_NAME_CHARS = 4096;

export type Name = readonly [app: string, id: string];
/** `heardBy` names the node that took the heartbeat, unless the sender did. */
export type Lease = readonly [app: string, id: string, ageMs: number, heardBy?: string];
export type Claim = readonly [app: string, id: string, ageMs: number, node: string, state: StreamState];
export type Contact = readonly [node: string, ageMs: number];
/** `lapsed` marks a record or tombstone that is too old for a node that lacks it to take it. */
export type Holding = readonly [app: string, id: string, fingerprint: number, lapsed: boolean];

/** What one node has for another. It travels in requests and in replies. `R` is a record, encoded or not. */
export interface ReplicationBatch<R> {
  readonly from: string;
  /** The nodes that the sender keeps up to date itself, so that the receiver need not pass anything on to them. */
  readonly reaches: readonly string[];
  readonly records: readonly R[];
  readonly leases: readonly Lease[];
  readonly wantedRecords: readonly Name[];
  readonly wantedLeases: readonly Name[];
  /** Callers' failure reports, each with its age. Absent when there is none. */
  readonly reports?: readonly Lease[];
  /** Which node holds an instance's stream, or has ceased to. Absent when there is nothing to say. */
  readonly streams?: readonly Claim[];
  /** The other nodes that the sender has heard of lately. Absent when there is none. */
  readonly contacts?: readonly Contact[];
  /** A poll tracker's report, which only another tracker reads. */
  readonly polls?: unknown;
}

export interface ExchangeRequest<R> extends ReplicationBatch<R> {
  /** Any other node ignores the batch, because `sentAt` would mean nothing to it. */
  readonly to: string;
  /** A reading that the receiver's monotonic clock had reached by the time the batch was packed. */
  readonly sentAt: number;
}

export type Phase = 'looking' | 'copying' | 'open';

export interface ExchangeReply<R> extends ReplicationBatch<R> {
  /** The replier's monotonic clock. */
  readonly clock: number;
  readonly phase: Phase;
  readonly openMs: number;
  /** Absent while the replier has none to compare. */
  readonly digest: number | undefined;
  /** The replier cannot send to the caller, who should therefore call often. */
  readonly callAgain: boolean;
}

export interface CompareRequest {
  /** The caller's bucket sums. */
  readonly sums: string;
  readonly firstBucket: number;
}

export interface CompareReply {
  readonly buckets: readonly number[];
  /** All that the replier holds in those buckets. */
  readonly holdings: readonly Holding[];
  /** Where to go on, if the reply had no room for every bucket that differs. */
  readonly nextBucket: number | undefined;
}

export interface CopyPage<R> {
  readonly records: readonly R[];
  /** Asks for the next page, once. Absent on the last. */
  readonly next: string | undefined;
}

/** Told why an item was left out. */
export type Warn = (problem: string) => void;

type Fields = Record<string, unknown>;

export function encodeShared({ record, ageMs }: SharedRecord): string {
  return `[${ageMs === Infinity ? null : roundedUp(ageMs)},${encodeRecord(record)}]`;
}

/** Always older than the truth, so that an age that comes back round a ring is never news. */
export function roundedUp(ageMs: number): number {
  return Math.floor(ageMs) + 1;
}

export function encodeMessage<M extends { readonly records: readonly string[] }>(message: M): string {
  const rest = JSON.stringify({ ...message, records: undefined }).slice(1, -1);
  return `{"records":[${message.records.join(',')}]${rest && ','}${rest}}`;
}

/** This and the other decoders throw `InvalidDocumentError` for the envelope, and leave out a bad item. */
export function decodeExchangeRequest(text: string, warn: Warn): ExchangeRequest<SharedRecord> {
  const fields = parse(text);
  return { ...batch(fields, warn), to: name(fields.to), sentAt: number(fields.sentAt) };
}

export function decodeExchangeReply(text: string, warn: Warn): ExchangeReply<SharedRecord> {
  const fields = parse(text);
  return {
    ...batch(fields, warn),
    clock: number(fields.clock),
    phase: fields.phase === 'open' || fields.phase === 'copying' ? fields.phase : 'looking',
    openMs: number(fields.openMs),
    digest: fields.digest === undefined ? undefined : number(fields.digest),
    callAgain: fields.callAgain === true,
  };
}

export function decodeCompareRequest(text: string): CompareRequest {
  const { sums, firstBucket } = parse(text);
  if (typeof sums !== 'string') throw invalid('text');
  return { sums, firstBucket: Math.trunc(amount(firstBucket)) };
}

export function decodeCompareReply(text: string): CompareReply {
  const { buckets, holdings, nextBucket } = parse(text);
  return {
    buckets: list(buckets).map(amount),
    holdings: items(holdings, ([app, id, fingerprint, lapsed]) => [
      name(app),
      name(id),
      number(fingerprint),
      !!lapsed,
    ]),
    nextBucket: nextBucket === undefined ? undefined : amount(nextBucket),
  };
}

export function decodeCopyRequest(text: string): string | undefined {
  const { next } = parse(text);
  return next === undefined ? undefined : name(next);
}

export function decodeCopyPage(text: string, warn: Warn): CopyPage<SharedRecord> {
  const { records, next } = parse(text);
  return { records: items(records, shared, warn), next: next === undefined ? undefined : name(next) };
}

function batch(fields: Fields, warn: Warn): ReplicationBatch<SharedRecord> {
  return {
    from: nodeName(fields.from),
    polls: fields.polls,
    reaches: list(fields.reaches).map(name),
    records: items(fields.records, shared, warn),
    leases: items(fields.leases, aged),
    reports: items(fields.reports ?? [], aged),
    streams: items(fields.streams ?? [], ([app, id, ageMs, node, state]) => [
      name(app),
      name(id),
      amount(ageMs),
      nodeName(node),
      state === 'open' || state === 'promising' ? state : 'ended',
    ]),
    contacts: items(fields.contacts ?? [], ([node, ageMs]) => [nodeName(node), amount(ageMs)]),
    wantedRecords: items(fields.wantedRecords, ([app, id]) => [name(app), name(id)]),
    wantedLeases: items(fields.wantedLeases, ([app, id]) => [name(app), name(id)]),
  };
}

function aged([app, id, ageMs, heardBy]: unknown[]): Lease {
  return [name(app), name(id), amount(ageMs), heardBy === undefined ? undefined : nodeName(heardBy)];
}

function shared([ageMs, json]: unknown[]): SharedRecord {
  const record = recordFromJson(json);
  if (record.instance) checkInstance(record.instance);
  else [record.app, record.id].forEach(name);
  return { record, ageMs: ageMs === null ? Infinity : amount(ageMs) };
}

function items<T>(value: unknown, read: (item: unknown[]) => T, warn?: Warn): T[] {
  const good: T[] = [];
  for (const item of list(value)) {
    try {
      good.push(read(list(item)));
    } catch (error) {
      if (!(error instanceof InvalidDocumentError)) throw error;
      warn?.(error.message);
    }
  }
  return good;
}

function parse(text: string): Fields {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    throw invalid('JSON');
  }
  if (typeof value !== 'object' || value === null) throw invalid('an object');
  return value as Fields;
}

function list(value: unknown): unknown[] {
  if (!Array.isArray(value)) throw invalid('a list');
  return value;
}

function name(value: unknown): string {
  if (typeof value !== 'string' || value === '' || value.length > MAX_NAME_CHARS) throw invalid('a name');
  return value;
}

function number(value: unknown): number {
  if (typeof value !== 'number' || !Number.isFinite(value)) throw invalid('a number');
  return value;
}

function amount(value: unknown): number {
  if (number(value) < 0) throw invalid('a number that is not negative');
  return value as number;
}

function invalid(expected: string): InvalidDocumentError {
  return new InvalidDocumentError(`The peer's message is malformed: expected ${expected}`);
}
