import { type Instance, serviceNamesOf } from '#protocol';
import type { RegistryView } from '../registry/registry-view.js';
import { Frame } from './frame.js';

const MESSAGE_BYTES = 64 * 1024;
const MERGED_BYTES = 256 * 1024;
const INSTANCE_BYTES = 1000;

export interface Slice {
  /**
   * The service names of the instances in this slice. A client that follows any of these names is sent the
   * whole slice, and other clients skip it.
   */
  readonly names: readonly string[];
  readonly frame: Frame;
}

/**
 * The instances of one snapshot message. They all have the same application and the same virtual addresses.
 */
interface Group {
  readonly instances: Instance[];
  bytes: number;
}

/**
 * The content of the registry, as it is sent at the start of an event stream. It is divided into slices, each
 * of which is built when the first stream reaches it and is then shared by all streams.
 *
 * The registry goes on changing meanwhile, so a slice may show a later state than `cursor`, the number of the
 * last change before the snapshot began. A client's copy becomes exact once it has also been sent the changes
 * after `cursor`.
 */
export class Snapshot {
  /**
   * The snapshot cut into slices of one message each, whose instances all have the same service names, so
   * that a stream can skip the services that its client does not follow.
   */
  readonly byName: LazySlices;
  /**
   * The same messages as in `byName`, with several in each slice, for compressed streams that follow every
   * service. Larger slices compress better, and are big enough to be written to a socket without being copied
   * together first.
   */
  readonly merged: LazySlices;

  constructor(
    view: RegistryView,
    readonly cursor: number,
  ) {
    this.byName = new LazySlices(slicesOf(view, 0));
    this.merged = new LazySlices(slicesOf(view, MERGED_BYTES));
  }
}

class LazySlices {
  private readonly slices: Slice[] = [];

  constructor(private readonly rest: Generator<Slice, undefined>) {}

  /**
   * Returns the slice at `index`, or `undefined` after the last one. A slice is built when it is first asked
   * for, so no index may be skipped.
   */
  at(index: number): Slice | undefined {
    const next = index === this.slices.length ? this.rest.next().value : undefined;
    if (next) this.slices.push(next);
    return this.slices[index];
  }
}

function* slicesOf(view: RegistryView, minBytes: number): Generator<Slice, undefined> {
  const groups: Group[] = [];
  let bytes = 0;
  for (const group of groupsOf(view)) {
    groups.push(group);
    bytes += group.bytes;
    if (bytes < minBytes) continue;
    yield sliceOf(groups.splice(0));
    bytes = 0;
  }
  if (groups.length > 0) yield sliceOf(groups);
}

function* groupsOf(view: RegistryView): Generator<Group> {
  let group: Group = { instances: [], bytes: 0 };
  for (const { listed } of view.entries()) {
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
