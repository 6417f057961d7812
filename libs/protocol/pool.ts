const MAX_ENTRIES = 8192;
const MAX_KEY_LENGTH = 512;

/** Lets equal values be one object in memory. A full pool starts afresh, which loses nothing but sharing. */
export class Pool<T> {
  private readonly values = new Map<string, T>();

  share(key: string, value: T): T {
    if (key.length > MAX_KEY_LENGTH) return value;
    const known = this.values.get(key);
    if (known !== undefined) return known;
    if (this.values.size >= MAX_ENTRIES) this.values.clear();
    this.values.set(key, value);
    return value;
  }
}
