import { getHeapStatistics } from 'node:v8';
import type { Instance, InstanceName, Metadata } from '#protocol';

const MIB = 2 ** 20;
/** The heap that the server uses while no instance is registered. */
const PROGRAM_BYTES = 32 * MIB;
/**
 * The size of V8's young generation. V8 counts it in its heap limit, but long-lived data cannot stay there, so it
 * is subtracted.
 */
const YOUNG_GENERATION_BYTES = 48 * MIB;

const INSTANCE_BYTES = 1024;
const TOMBSTONE_BYTES = 512;
const METADATA_ENTRY_BYTES = 64;
const NOTE_BYTES = 48;
/**
 * The memory for each name after the first in an instance's comma-separated `vipAddress` or `secureVipAddress`, since
 * the registry indexes the instance under each name.
 */
const ADDRESS_BYTES = 320;
const BEYOND_LATIN_1 = /[\u0100-\uffff]/;

/**
 * The heap that is available for the registry's data. Every default limit that depends on memory is a share of
 * this.
 */
export const HEAP_BYTES: number = Math.max(16 * MIB, oldGenerationBytes() - PROGRAM_BYTES);
export const DEFAULT_MAX_REGISTRY_BYTES: number = Math.floor(HEAP_BYTES / 2);
/**
 * The share of the registry's memory limit that may go to tombstones, which are the records of removed instances.
 * Removed instances in the list of recent changes may take the same amount again.
 */
export const TOMBSTONE_SHARE: number = 1 / 8;
/** The share of the registry's memory limit that the copies of all remote regions may take together. */
export const REGIONS_SHARE: number = 1 / 4;

function oldGenerationBytes(): number {
  const flags = `${process.env['NODE_OPTIONS']} ${process.execArgv.join(' ')}`;
  const given = Number([...flags.matchAll(/--max[-_]old[-_]space[-_]size=(\d+)/g)].at(-1)?.[1]) * MIB;
  const total = getHeapStatistics().heap_size_limit;
  return given > 0 ? Math.min(given, total) : total - YOUNG_GENERATION_BYTES;
}

/**
 * Estimates the heap that a registered instance takes. The estimate ignores statuses and timestamps, so it stays
 * the same when only those change.
 */
export function instanceBytes(instance: Instance): number {
  let bytes = INSTANCE_BYTES + mapBytes(instance.metadata) + mapBytes(instance.dataCenter.metadata);
  bytes +=
    textBytes(instance.id) +
    textBytes(instance.app) +
    textBytes(instance.hostName) +
    textBytes(instance.ipAddr);
  bytes += textBytes(instance.sid) + textBytes(instance.appGroupName) + textBytes(instance.asgName);
  bytes += textBytes(instance.homePageUrl) + textBytes(instance.statusPageUrl);
  bytes += textBytes(instance.healthCheckUrl) + textBytes(instance.secureHealthCheckUrl);
  return bytes + addressBytes(instance.vipAddress) + addressBytes(instance.secureVipAddress);
}

/**
 * Estimates the heap that the tombstone of a removed instance takes. The application name and the id are each held
 * twice.
 */
export function tombstoneBytes(record: InstanceName & Notes): number {
  return TOMBSTONE_BYTES + 2 * (textBytes(record.app) + textBytes(record.id)) + notesBytes(record);
}

/** The texts in a record that say who edited or cancelled the instance, and what was edited. */
interface Notes {
  readonly version?: { readonly by?: string; readonly edited?: string };
  readonly override?: { readonly by?: string };
}

/** Estimates the heap that a record's notes take. It is 0 for an instance that nobody has edited. */
export function notesBytes({ version, override }: Notes): number {
  return noteBytes(version?.by) + noteBytes(version?.edited) + noteBytes(override?.by);
}

function noteBytes(text: string | undefined): number {
  return text === undefined ? 0 : NOTE_BYTES + textBytes(text);
}

function textBytes(text: string = ''): number {
  return BEYOND_LATIN_1.test(text) ? 2 * text.length : text.length;
}

function addressBytes(list: string = ''): number {
  return textBytes(list) + (list.includes(',') ? ADDRESS_BYTES * (list.split(',').length - 1) : 0);
}

function mapBytes(map: Metadata | undefined): number {
  let bytes = 0;
  for (const key in map) bytes += METADATA_ENTRY_BYTES + textBytes(key) + textBytes(map[key]);
  return bytes;
}
