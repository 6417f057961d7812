import { isDeepStrictEqual } from 'node:util';
import {
  checkInstance,
  type Instance,
  type InstanceName,
  InvalidDocumentError,
  orError,
  StatusCounts,
  type UnreadableLog,
} from '#protocol';
import { Feed } from '../registry/change-log.js';
import { instanceBytes } from '../settings/memory.js';
import { shownOverride } from '../registry/status-rules.js';

/** This node's copy of one remote region. Its instances have no lease here and are not replicated. */
export class RegionCopy {
  /** Before and after, for the instances that readers may be shown. */
  readonly changes: Feed<[Instance | undefined, Instance | undefined]> = new Feed();
  /** False until the first full fetch has been taken. */
  complete: boolean = false;
  private readonly apps = new Map<string, Map<string, Instance>>();
  /** Counted for the hash, but never shown: they would make a list unreadable for some client. */
  private readonly unfit = new WeakSet<Instance>();
  private readonly counts = new StatusCounts();

  constructor(
    readonly name: string,
    /** In upper case; `undefined` allows every application. */
    private readonly whitelist: ReadonlySet<string> | undefined,
    readonly unreadable: UnreadableLog,
    /** Shared by all regions. */
    private readonly memory: { freeBytes: number },
  ) {}

  get hash(): string {
    return this.counts.hash;
  }

  allows(app: string): boolean {
    return this.whitelist?.has(app) ?? true;
  }

  get(app: string, id: string): Instance | undefined {
    return this.shown(this.apps.get(app)?.get(id));
  }

  applications(): string[] {
    return [...this.apps.keys()];
  }

  instancesOf(app: string): Instance[] {
    return [...(this.apps.get(app)?.values() ?? [])].filter((instance) => this.shown(instance));
  }

  /** Everything held, for finding what a full fetch no longer has. */
  *held(): Generator<Instance> {
    for (const instances of this.apps.values()) yield* instances.values();
  }

  /** False when there is no room for it. An earlier version is then dropped, since its status may be wrong. */
  put(theirs: Instance): boolean {
    const instance = { ...theirs, overriddenStatus: shownOverride(theirs.status, theirs.overriddenStatus) };
    const instances = this.apps.get(instance.app) ?? new Map<string, Instance>();
    const before = instances.get(instance.id);
    if (before && isDeepStrictEqual({ ...before, lastRenewedAt: instance.lastRenewedAt }, instance))
      return true;
    const growth = instanceBytes(instance) - (before ? instanceBytes(before) : 0);
    if (growth > this.memory.freeBytes) {
      this.remove(instance);
      return false;
    }
    this.memory.freeBytes -= growth;
    const fault = orError(() => checkInstance(instance));
    if (fault instanceof InvalidDocumentError) {
      this.unfit.add(instance);
      this.unreadable.report([{ ...instance, problem: fault.message }]);
    }
    this.apps.set(instance.app, instances.set(instance.id, instance));
    this.announce(before, instance);
    return true;
  }

  remove({ app, id }: InstanceName): void {
    const instances = this.apps.get(app);
    const before = instances?.get(id);
    if (!before || !instances?.delete(id)) return;
    this.memory.freeBytes += instanceBytes(before);
    if (instances.size === 0) this.apps.delete(app);
    this.announce(before, undefined);
  }

  private announce(before: Instance | undefined, after: Instance | undefined): void {
    this.counts.move(before?.status, after?.status);
    this.changes.emit(this.shown(before), this.shown(after));
  }

  private shown(instance: Instance | undefined): Instance | undefined {
    return instance && !this.unfit.has(instance) ? instance : undefined;
  }
}
