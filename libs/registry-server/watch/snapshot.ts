import { type Instance, serviceNamesOf } from '#protocol';
import type { Entry } from '../registry/entry.js';
import { Frame } from './frame.js';

const SLICE_BYTES = 64 * 1024;
const INSTANCE_BYTES = 1000;

export interface Slice {
  /** Those of every instance in it, so that a watcher takes or skips it whole. */
  readonly names: readonly string[];
  readonly frame: Frame;
}

/**
 * The registry in slices, each cut when the first watcher reaches it and shared by all. Writes go on meanwhile, so
 * a slice may be newer than `cursor`: it is the changes after `cursor` that make the copy exact.
 */
export class Snapshot {
  private readonly slices: Slice[] = [];
  private readonly rest: Generator<Slice, undefined>;

  constructor(
    entries: Iterable<Entry>,
    readonly cursor: number,
  ) {
    this.rest = slicesOf(entries);
  }

  /** Read them in order. `undefined` after the last. */
  slice(index: number): Slice | undefined {
    const next = index === this.slices.length ? this.rest.next().value : undefined;
    if (next) this.slices.push(next);
    return this.slices[index];
  }
}

function* slicesOf(entries: Iterable<Entry>): Generator<Slice, undefined> {
  let instances: Instance[] = [];
  let bytes = 0;
  for (const { listed } of entries) {
    if (instances[0] && (bytes >= SLICE_BYTES || !sameNames(instances[0], listed))) {
      yield sliceOf(instances);
      instances = [];
      bytes = 0;
    }
    instances.push(listed);
    bytes += roughSize(listed);
  }
  if (instances.length > 0) yield sliceOf(instances);
}

function sliceOf(instances: Instance[]): Slice {
  return { names: serviceNamesOf(instances[0]!), frame: new Frame({ type: 'snapshot', instances }) };
}

function sameNames(a: Instance, b: Instance): boolean {
  return a.app === b.app && a.vipAddress === b.vipAddress && a.secureVipAddress === b.secureVipAddress;
}

function roughSize({ metadata }: Instance): number {
  let bytes = INSTANCE_BYTES;
  for (const key in metadata) bytes += key.length + metadata[key]!.length;
  return bytes;
}
