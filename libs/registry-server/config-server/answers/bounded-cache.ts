/** A map that keeps within a number of entries and of bytes, by dropping the entry that was used longest ago. */
export class BoundedCache<Item> {
  private readonly entries: Map<string, { readonly item: Item; readonly bytes: number }> = new Map();
  private bytes: number = 0;

  constructor(
    private readonly maxEntries: number,
    private readonly maxBytes: number,
  ) {}

  get(key: string): Item | undefined {
    const entry = this.entries.get(key);
    if (!entry) return undefined;
    this.entries.delete(key);
    this.entries.set(key, entry);
    return entry.item;
  }

  set(key: string, item: Item, bytes: number): void {
    this.delete(key);
    this.entries.set(key, { item, bytes });
    this.bytes += bytes;
    for (const oldest of this.entries.keys()) {
      if (this.entries.size <= this.maxEntries && this.bytes <= this.maxBytes) break;
      this.delete(oldest);
    }
  }

  delete(key: string): void {
    this.bytes -= this.entries.get(key)?.bytes ?? 0;
    this.entries.delete(key);
  }

  clear(): void {
    this.entries.clear();
    this.bytes = 0;
  }
}
