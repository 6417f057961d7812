/** The part of the room that the others leave which one share may take. */
const PART = 1 / 4;
const OBJECT_BYTES = 64;
const FIELD_BYTES = 32;
const TEXT_BYTES = 24;

/** An amount of memory that many shares draw on. */
export class MemoryPool {
  usedBytes: number = 0;

  constructor(readonly maxBytes: number) {}
}

/**
 * The memory of one collection, such as the slices of a Service. It may grow to a quarter of the room that the others
 * leave in the pool, so the pool never overflows, and a huge collection leaves room for ordinary ones.
 */
export class MemoryShare {
  bytes: number = 0;

  constructor(private readonly pool: MemoryPool) {}

  /** A share may always keep what it has. */
  get maxBytes(): number {
    return Math.max(this.bytes, (this.pool.maxBytes - this.pool.usedBytes + this.bytes) * PART);
  }

  /** Returns false, and changes nothing, if there is no room. */
  resize(bytes: number): boolean {
    if (bytes > this.maxBytes) return false;
    this.pool.usedBytes += bytes - this.bytes;
    this.bytes = bytes;
    return true;
  }
}

/** Estimates the heap that plain data takes. */
export function bytesOf(value: unknown): number {
  if (typeof value === 'string') return TEXT_BYTES + value.length;
  if (typeof value !== 'object' || value === null) return 0;
  let bytes = OBJECT_BYTES;
  for (const [key, field] of Object.entries(value)) bytes += FIELD_BYTES + key.length + bytesOf(field);
  return bytes;
}
