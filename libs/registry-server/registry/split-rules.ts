import {
  groupName,
  groupOf,
  HOLD_LABEL,
  type Instance,
  type InstanceStatus,
  isHeldBySplit,
  type Split,
  SPLIT_LABEL,
  withoutSplit,
} from '#protocol';
import { shownOverride } from './status-rules.js';

/** Returns true if the instance is `UP` and in a group whose share is above 0 %. */
export function takesShare(split: Split, { status, metadata }: Instance): boolean {
  return status === 'UP' && (groupOf(split, metadata)?.percent ?? 0) > 0;
}

/**
 * Applies the splits to what clients see. An instance in a group gets a label with the group's share, and is listed as
 * `OUT_OF_SERVICE` if that share is 0 %. An instance in no group stands by: it is `OUT_OF_SERVICE` for as long as any
 * instance takes a share, so that a forgotten split cannot leave a service with no instance after a later release.
 */
export class SplitRules {
  /** The split of each application that has one, with the number of its instances that take a share. */
  private readonly apps = new Map<string, { readonly split: Split; takers: number }>();

  /** Takes over an application's new split, or its removal. `instances` are the application's, without any split. */
  follow(app: string, split: Split | undefined, instances: readonly Instance[]): void {
    if (split) this.apps.set(app, { split, takers: instances.filter((it) => takesShare(split, it)).length });
    else this.apps.delete(app);
  }

  /**
   * Follows a change to one instance. Returns true if its application has gained the first instance that takes a share
   * or has lost the last, so that those which stand by must be listed anew.
   */
  count(app: string, before: Instance | undefined, after: Instance | undefined): boolean {
    const state = this.apps.get(app);
    if (!state) return false;
    const hadTakers = state.takers > 0;
    if (before && takesShare(state.split, before)) state.takers--;
    if (after && takesShare(state.split, after)) state.takers++;
    return hadTakers !== state.takers > 0;
  }

  /** Returns the instance as clients see it under its application's split. */
  apply(registered: Instance): Instance {
    const instance = withoutSplit(registered);
    const state = this.apps.get(instance.app);
    if (!state) return instance;
    const { split, takers } = state;
    const group = groupOf(split, instance.metadata);
    const metadata = group
      ? { ...instance.metadata, [SPLIT_LABEL]: `${groupName(split.key, group.value)}:${group.percent}` }
      : instance.metadata;
    const isHeld = instance.status === 'UP' && (group ? group.percent === 0 : takers > 0);
    if (!isHeld) return { ...instance, metadata };
    return {
      ...instance,
      status: 'OUT_OF_SERVICE',
      overriddenStatus: shownOverride('OUT_OF_SERVICE', instance.overriddenStatus),
      metadata: { ...metadata, [HOLD_LABEL]: 'true' },
    };
  }
}

/** Returns the status that a listed instance would have without its application's split. */
export function ownStatus(listed: Instance): InstanceStatus {
  return isHeldBySplit(listed) ? 'UP' : listed.status;
}

/** Returns true if two listings of the same record do not differ in anything that a split sets. */
export function isListedAlike(a: Instance, b: Instance): boolean {
  return a.status === b.status && a.metadata[SPLIT_LABEL] === b.metadata[SPLIT_LABEL];
}
