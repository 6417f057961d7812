import { getHeapStatistics } from 'node:v8';
import type { Instance, InstanceName, Metadata } from '#protocol';

const MIB = 2 ** 20;
/** What the program takes with nothing registered. */
const PROGRAM_BYTES = 32 * MIB;
/** V8's figure includes the young generation, in which nothing can be kept. */
const YOUNG_GENERATION_BYTES = 48 * MIB;

const INSTANCE_BYTES = 1024;
const TOMBSTONE_BYTES = 512;
const METADATA_ENTRY_BYTES = 64;
/** Each further name in a list of virtual addresses gets an index of its own. */
const ADDRESS_BYTES = 320;
const BEYOND_LATIN_1 = /[\u0100-\uffff]/;

/** The heap that is left for data. Every default that depends on memory is a share of it. */
export const HEAP_BYTES: number = Math.max(16 * MIB, oldGenerationBytes() - PROGRAM_BYTES);
export const DEFAULT_MAX_REGISTRY_BYTES: number = Math.floor(HEAP_BYTES / 2);
/** Of the registry's limit, for the memory of ids that left, and as much again for them in the delta. */
export const TOMBSTONE_SHARE: number = 1 / 8;
/** Of the registry's limit, for the copies of all remote regions together. */
export const REGIONS_SHARE: number = 1 / 4;

function oldGenerationBytes(): number {
  const flags = `${process.env['NODE_OPTIONS']} ${process.execArgv.join(' ')}`;
  const given = Number([...flags.matchAll(/--max[-_]old[-_]space[-_]size=(\d+)/g)].at(-1)?.[1]) * MIB;
  const total = getHeapStatistics().heap_size_limit;
  return given > 0 ? Math.min(given, total) : total - YOUNG_GENERATION_BYTES;
}

/** About what a listed instance takes of the heap. It does not depend on statuses or timestamps. */
export function instanceBytes(it: Instance): number {
  let bytes = INSTANCE_BYTES + mapBytes(it.metadata) + mapBytes(it.dataCenter.metadata);
  bytes += textBytes(it.id) + textBytes(it.app) + textBytes(it.hostName) + textBytes(it.ipAddr);
  bytes += textBytes(it.sid) + textBytes(it.appGroupName) + textBytes(it.asgName);
  bytes += textBytes(it.homePageUrl) + textBytes(it.statusPageUrl);
  bytes += textBytes(it.healthCheckUrl) + textBytes(it.secureHealthCheckUrl);
  return bytes + addressBytes(it.vipAddress) + addressBytes(it.secureVipAddress);
}

/** The same for an id that left, whose name is held twice. */
export function tombstoneBytes({ app, id }: InstanceName): number {
  return TOMBSTONE_BYTES + 2 * (textBytes(app) + textBytes(id));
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
