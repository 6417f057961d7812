const EMPTY: ReadonlySet<string> = new Set();

/** A map from a key to a set of texts, which holds no empty set. */
export class SetMap {
  private readonly byKey = new Map<string, Set<string>>();

  get sets(): ReadonlyMap<string, ReadonlySet<string>> {
    return this.byKey;
  }

  get(key: string): ReadonlySet<string> {
    return this.byKey.get(key) ?? EMPTY;
  }

  add(key: string, value: string): void {
    this.byKey.set(key, (this.byKey.get(key) ?? new Set<string>()).add(value));
  }

  delete(key: string, value: string): void {
    const set = this.byKey.get(key);
    if (set?.delete(value) && set.size === 0) this.byKey.delete(key);
  }
}
