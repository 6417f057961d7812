import { checkInstance, InvalidDocumentError } from '#protocol';
import type { StreamState } from '../../registry/entry.js';
import { encodeRecord, nodeName, recordFromJson } from '../../registry/record-codec.js';
import type { SharedRecord } from '../../registry/replica.js';
import { type SplitRecord, splitRecordFromJson } from '../../registry/split-record.js';
import { isSplitlessKind, type SplitlessKind } from '../../registry/splitless-nodes.js';

/**
 * The approximate size limit of a message. The record that takes a message past this many characters is the last one
 * in it.
 */
export const MESSAGE_CHARS = 512 * 1024;
const MAX_NAME_CHARS = 4096;

export type Name = readonly [app: string, id: string];
/**
 * An instance and the time since its last heartbeat. `heardBy` is the id of the node that received the heartbeat, and
 * is absent if the sender did.
 */
export type Lease = readonly [app: string, id: string, ageMs: number, heardBy?: string];
export type Claim = readonly [app: string, id: string, ageMs: number, node: string, state: StreamState];
export type Contact = readonly [node: string, ageMs: number];
export type Sighting = readonly [kind: SplitlessKind, ageMs: number];
/**
 * One record that a node holds, as it reports it when two nodes compare their registries. `lapsed` is true if the
 * record is so old that a node which lacks it should not ask for it.
 */
export type Holding = readonly [app: string, id: string, fingerprint: number, lapsed: boolean];

/**
 * The changes, heartbeats and questions that one node sends to another, in a request or in a reply. `R` is the type of
 * a record: a JSON string when sending, and a decoded record when receiving.
 */
export interface ReplicationBatch<R> {
  readonly from: string;
  /**
   * The ids of the nodes that the sender updates directly. The receiver need not forward this batch's changes to them.
   */
  readonly reaches: readonly string[];
  readonly records: readonly R[];
  readonly leases: readonly Lease[];
  readonly wantedRecords: readonly Name[];
  readonly wantedLeases: readonly Name[];
  /**
   * The instances that clients have reported as unreachable, each with the age of the report. Absent if there are
   * none.
   */
  readonly reports?: readonly Lease[];
  /** Tells which node has opened or closed a watch stream with which instance. Absent if there is nothing to report. */
  readonly streams?: readonly Claim[];
  /**
   * The other nodes that the sender has recently been in contact with, each with the time since then. Absent if there
   * are none.
   */
  readonly contacts?: readonly Contact[];
  /**
   * The kinds of node in the cluster that do not follow splits, each with the time since one was heard from. Absent if
   * there are none.
   */
  readonly splitless?: readonly Sighting[];
  /**
   * The sender's report about clients that poll the registry. It is passed to the receiver's `PollTracker`, which
   * validates it.
   */
  readonly polls?: unknown;
}

/** What a request says about splits. Its numbers, like those of `SplitPage`, are explained in `split-feed.ts`. */
export interface SplitRequest {
  /** Records that the receiver has not confirmed yet. */
  readonly records: readonly SplitRecord[];
  /** The caller has all the receiver's records up to this number. */
  readonly taken: number;
}

/** A node's records of splits whose numbers follow `after`, up to `upTo`. More follow if `latest` is greater. */
export interface SplitPage {
  readonly records: readonly SplitRecord[];
  readonly after: number;
  readonly upTo: number;
  readonly latest: number;
}

export interface ExchangeRequest<R> extends ReplicationBatch<R> {
  /**
   * The id of the node that the request is meant for. Any other node ignores the batch, because `sentAt` is a time on
   * the intended node's clock.
   */
  readonly to: string;
  /**
   * A lower bound on the receiver's monotonic clock at the time when the batch was built. The receiver works out from
   * it how long the batch may have been in transit.
   */
  readonly sentAt: number;
  /** Absent only if the caller's release knows no splits. */
  readonly splits?: SplitRequest;
}

/** The stage of a node's start-up: looking for a peer to copy the registry from, copying it, or serving clients. */
export type Phase = 'looking' | 'copying' | 'open';

export interface ExchangeReply<R> extends ReplicationBatch<R> {
  /** The current reading of the replying node's monotonic clock. */
  readonly clock: number;
  readonly phase: Phase;
  /** How long the replying node has been serving clients. */
  readonly openMs: number;
  /**
   * The checksum of the replying node's whole registry. It is absent while that node is starting or still computing
   * it.
   */
  readonly digest: number | undefined;
  /**
   * True if the replying node cannot call the caller. Its changes then travel only in replies, so the caller should
   * call often.
   */
  readonly callAgain: boolean;
  /** Absent only if the release of one of the two nodes knows no splits. */
  readonly splits?: SplitPage;
}

export interface CompareRequest {
  /** The caller's checksum for each bucket of records, in base64. */
  readonly sums: string;
  readonly firstBucket: number;
}

export interface CompareReply {
  readonly buckets: readonly number[];
  /** Every record that the replying node holds in `buckets`, the buckets whose checksums differ. */
  readonly holdings: readonly Holding[];
  /** The bucket at which the next request should start, if this reply had no room for every bucket that differs. */
  readonly nextBucket: number | undefined;
}

export interface CopyPage<R> {
  readonly records: readonly R[];
  /** The token with which to request the next page. It can be used only once, and is absent on the last page. */
  readonly next: string | undefined;
}

/** A callback that is given the reason why a malformed item of a message was skipped. */
export type Warn = (problem: string) => void;

type Fields = Record<string, unknown>;

export function encodeShared({ record, ageMs }: SharedRecord): string {
  return `[${ageMs === Infinity ? null : roundedUp(ageMs)},${encodeRecord(record)}]`;
}

/**
 * Rounds an age up to a strictly greater whole number. A heartbeat that travels round a ring of nodes therefore comes
 * back looking older, and is not mistaken for a new heartbeat and forwarded again.
 */
export function roundedUp(ageMs: number): number {
  return Math.floor(ageMs) + 1;
}

export function encodeMessage<M extends { readonly records: readonly string[] }>(message: M): string {
  const rest = JSON.stringify({ ...message, records: undefined }).slice(1, -1);
  return `{"records":[${message.records.join(',')}]${rest && ','}${rest}}`;
}

/**
 * Like the other decoders in this file, this throws `InvalidDocumentError` if the message as a whole is malformed, and
 * skips a single malformed item in a list. The lists `reaches` and `buckets` are exceptions: a malformed item there
 * fails the whole message.
 */
export function decodeExchangeRequest(
  text: string,
  warn: Warn,
  warnOfSplit: Warn,
): ExchangeRequest<SharedRecord> {
  const fields = parse(text);
  return {
    ...batch(fields, warn),
    to: name(fields.to),
    sentAt: number(fields.sentAt),
    splits: fields.splits === undefined ? undefined : splitRequest(object(fields.splits), warnOfSplit),
  };
}

export function decodeExchangeReply(
  text: string,
  warn: Warn,
  warnOfSplit: Warn,
): ExchangeReply<SharedRecord> {
  const fields = parse(text);
  return {
    ...batch(fields, warn),
    clock: number(fields.clock),
    phase: fields.phase === 'open' || fields.phase === 'copying' ? fields.phase : 'looking',
    openMs: number(fields.openMs),
    digest: fields.digest === undefined ? undefined : number(fields.digest),
    callAgain: fields.callAgain === true,
    splits: fields.splits === undefined ? undefined : splitPage(object(fields.splits), warnOfSplit),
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
    splitless: items(fields.splitless ?? [], sighting),
    wantedRecords: items(fields.wantedRecords, ([app, id]) => [name(app), name(id)]),
    wantedLeases: items(fields.wantedLeases, ([app, id]) => [name(app), name(id)]),
  };
}

function splitRequest({ records, taken }: Fields, warn: Warn): SplitRequest {
  return { records: readable(records, splitRecordFromJson, warn), taken: amount(taken) };
}

function splitPage({ records, after, upTo, latest }: Fields, warn: Warn): SplitPage {
  return {
    records: readable(records, splitRecordFromJson, warn),
    after: amount(after),
    upTo: amount(upTo),
    latest: amount(latest),
  };
}

function sighting([kind, ageMs]: unknown[]): Sighting {
  if (!isSplitlessKind(kind)) throw invalid('a kind of node');
  return [kind, amount(ageMs)];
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
  return readable(value, (item) => read(list(item)), warn);
}

function readable<T>(value: unknown, read: (item: unknown) => T, warn?: Warn): T[] {
  const good: T[] = [];
  for (const item of list(value)) {
    try {
      good.push(read(item));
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
  return object(value);
}

function object(value: unknown): Fields {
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
