import type { Instance, Metadata } from './instance.js';

// A registry tells callers of a split by adding entries to the metadata of the instances that it lists. A split
// therefore reaches every client that can read a list, and Eureka's documents need no new field.

/** The metadata key for an instance's group and that group's percentage, such as `version=2:10`. */
export const SPLIT_LABEL = 'muster.split';
/** The metadata key that marks an instance which would be `UP`, but is listed as `OUT_OF_SERVICE` because of a split. */
export const HOLD_LABEL = 'muster.split-hold';

const GROUP_AND_PERCENT = /^(.+):(\d{1,3}(?:\.\d{1,2})?)$/s;

/** An instance's place in its application's split. */
export interface Share {
  /** The group's name, such as `version=2`. */
  readonly group: string;
  readonly percent: number;
}

/** Returns the group that the registry has listed the instance in, or `undefined` if it is in no group of a split. */
export function shareOf({ metadata }: { readonly metadata: Metadata }): Share | undefined {
  const [, group, percent] = GROUP_AND_PERCENT.exec(metadata[SPLIT_LABEL] ?? '') ?? [];
  return group === undefined ? undefined : { group, percent: Number(percent) };
}

export function isHeldBySplit({ metadata }: { readonly metadata: Metadata }): boolean {
  return metadata[HOLD_LABEL] !== undefined;
}

/**
 * Returns a listed instance as it would be without its application's split. A listing that is registered again, as by
 * a Java peer or an import, must not keep the status and the labels that the split gave it.
 */
export function withoutSplit(instance: Instance): Instance {
  const isHeld = isHeldBySplit(instance);
  if (!isHeld && instance.metadata[SPLIT_LABEL] === undefined) return instance;
  const entries = Object.entries(instance.metadata);
  return {
    ...instance,
    status: isHeld && instance.status === 'OUT_OF_SERVICE' ? 'UP' : instance.status,
    metadata: Object.fromEntries(entries.filter(([key]) => key !== SPLIT_LABEL && key !== HOLD_LABEL)),
  };
}
