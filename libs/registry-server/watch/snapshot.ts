import { type Instance, serviceNamesOf } from '#protocol';
import type { InstanceTable } from '../registry/instance-table.js';
import { Frame } from './frame.js';

const MESSAGE_BYTES = 64 * 1024;
const MERGED_BYTES = 256 * 1024;
const INSTANCE_BYTES = 1000;

export interface Slice {
  /** A watcher that follows one of them takes the slice whole, and any other skips it. */
  readonly names: readonly string[];
  readonly frame: Frame;
}

/** The instances of one message, which all have the same names. */
interface Group {
  readonly instances: Instance[];
  bytes: number;
}

/**
 * The registry in slices, each cut when the first watcher reaches it and shared by all. Writes go on meanwhile, so
 * a slice may be newer than `cursor`: it is the changes after `cursor` that make the copy exact.
 */
export class Snapshot {
  readonly byName: LazySlices;
  /** The same messages for watchers of everything, deflated several at a time: smaller, and large enough to write as they are. */
  readonly merged: LazySlices;

  constructor(
    table: InstanceTable,
    readonly cursor: number,
  ) {
    this.byName = new LazySlices(slicesOf(table, 0));
    this.merged = new LazySlices(slicesOf(table, MERGED_BYTES));
  }
}

class LazySlices {
  private readonly slices: Slice[] = [];

  constructor(private readonly rest: Generator<Slice, undefined>) {}

  /** Read them in order. `undefined` after the last. */
  at(index: number): Slice | undefined {
    const next = index === this.slices.length ? this.rest.next().value : undefined;
    if (next) this.slices.push(next);
    return this.slices[index];
  }
}

function* slicesOf(table: InstanceTable, minBytes: number): Generator<Slice, undefined> {
  const groups: Group[] = [];
  let bytes = 0;
  for (const group of groupsOf(table)) {
    groups.push(group);
    if ((bytes += group.bytes) < minBytes) continue;
    yield sliceOf(groups.splice(0));
    bytes = 0;
  }
  if (groups.length > 0) yield sliceOf(groups);
}

function* groupsOf(table: InstanceTable): Generator<Group> {
  let group: Group = { instances: [], bytes: 0 };
  for (const { listed } of table.entries()) {
    const [first] = group.instances;
    if (first && (group.bytes >= MESSAGE_BYTES || !sameNames(first, listed))) {
      yield group;
      group = { instances: [], bytes: 0 };
    }
    group.instances.push(listed);
    group.bytes += roughSize(listed);
  }
  if (group.instances.length > 0) yield group;
}

function sliceOf(groups: readonly Group[]): Slice {
  return {
    names: groups.flatMap(({ instances }) => serviceNamesOf(instances[0]!)),
    frame: new Frame(...groups.map(({ instances }) => ({ type: 'snapshot', instances }) as const)),
  };
}

function sameNames(a: Instance, b: Instance): boolean {
  return a.app === b.app && a.vipAddress === b.vipAddress && a.secureVipAddress === b.secureVipAddress;
}

function roughSize({ metadata }: Instance): number {
  let bytes = INSTANCE_BYTES;
  for (const key in metadata) bytes += key.length + metadata[key]!.length;
  return bytes;
}
