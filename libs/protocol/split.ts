import { excerpt, InvalidDocumentError } from './errors.js';
import { isFields, parseJson } from './fields.js';
import type { Metadata } from './instance.js';
import { NOT_ONE_LINE } from './limits.js';
import { HOLD_LABEL, SPLIT_LABEL } from './split-labels.js';

/** The path of the splits, relative to the registry's service URL. One application's split is at `<path>/<name>`. */
export const SPLITS_PATH = 'muster/splits';

const MAX_GROUPS = 20;
const MAX_TEXT_LENGTH = 256;

/** The instances whose metadata has `value` under the split's key, and the share of the calls that they get together. */
export interface SplitGroup {
  readonly value: string;
  readonly percent: number;
}

/**
 * Shares the calls to one application between groups of its instances. All groups are chosen by the same metadata key,
 * so no instance is in two of them. The percentages sum to 100.
 */
export interface Split {
  readonly key: string;
  readonly groups: readonly SplitGroup[];
}

/** How many instances a group has, and how many of those are `UP` or would be `UP` without the split. */
export interface GroupSize {
  readonly instances: number;
  readonly up: number;
}

/** An application's split as the REST routes describe it. */
export interface SplitReport extends Split {
  readonly app: string;
  readonly groups: readonly (SplitGroup & GroupSize)[];
  /** The instances that are in no group. */
  readonly others: GroupSize;
  /** The user name or address of whoever set the split. */
  readonly author?: string;
  /** The time at which the split was set, in epoch milliseconds. */
  readonly setAt: number;
  /** Sentences about what keeps the split from working as it is written, such as a group with no instance. */
  readonly warnings: readonly string[];
}

/** Reads a split from JSON text, as `splitFromJson` does. */
export function decodeSplit(json: string): Split {
  return splitFromJson(parseJson(json));
}

/** Reads a split from parsed JSON. Throws `InvalidDocumentError`, with the reason, unless the split is valid. */
export function splitFromJson(value: unknown): Split {
  if (!isFields(value) || !Array.isArray(value.groups))
    refuse('A split is an object such as {"key":"version","groups":[{"value":"1","percent":100}]}');
  const key = text(value.key, 'The key');
  if (key === SPLIT_LABEL || key === HOLD_LABEL)
    refuse(`The registry itself writes the metadata ${key}, so it cannot be the key`);
  if (value.groups.length === 0 || value.groups.length > MAX_GROUPS)
    refuse(`A split has 1 to ${MAX_GROUPS} groups, but this one has ${value.groups.length}`);
  const groups = value.groups.map(groupFromJson);
  const repeated = groups.find(
    (group, index) => groups.findIndex(({ value }) => value === group.value) < index,
  );
  if (repeated) refuse(`The group ${excerpt(groupName(key, repeated.value))} is named twice`);
  const hundredths = groups.reduce((sum, { percent }) => sum + Math.round(percent * 100), 0);
  if (hundredths !== 10_000) refuse(`The shares must sum to 100, but sum to ${hundredths / 100}`);
  return { key, groups };
}

/** Returns the group that an instance with this metadata is in, if there is one. */
export function groupOf({ key, groups }: Split, metadata: Metadata): SplitGroup | undefined {
  const own = metadata[key];
  return groups.find(({ value }) => value === own);
}

export function groupName(key: string, value: string): string {
  return `${key}=${value}`;
}

/** Returns the split as it is written on the command line, such as `version=1:90 version=2:10`. */
export function splitText({ key, groups }: Split): string {
  return groups.map(({ value, percent }) => `${groupName(key, value)}:${percent}`).join(' ');
}

function groupFromJson(group: unknown): SplitGroup {
  if (!isFields(group)) refuse('A group is an object such as {"value":"1","percent":100}');
  const value = text(group.value, "A group's value");
  const { percent } = group;
  if (typeof percent !== 'number' || !/^\d{1,3}(\.\d{1,2})?$/.test(String(percent)) || percent > 100)
    refuse(`The share of "${excerpt(value)}" must be a number from 0 to 100, with at most two decimals`);
  return { value, percent };
}

function text(value: unknown, name: string): string {
  if (typeof value !== 'string' || value === '' || value.length > MAX_TEXT_LENGTH || NOT_ONE_LINE.test(value))
    refuse(`${name} must be one line of text with 1 to ${MAX_TEXT_LENGTH} characters`);
  return value;
}

function refuse(reason: string): never {
  throw new InvalidDocumentError(reason);
}
