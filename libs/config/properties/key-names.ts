/** Caches the results of `relaxed`, because a start looks up each key in each source many times. */
const relaxedNames = new Map<string, string>();
const MAX_RELAXED_NAMES = 4096;

/**
 * Splits a key into its segments: `a.b[0].c` gives a, b, 0 and c. Text in brackets is a single segment even if it
 * contains dots.
 */
export function splitKey(key: string): string[] {
  return Array.from(
    key
      .trim()
      .replace(/\[\]$/, '')
      .matchAll(/\[([^\]]*)\]|[^.[]+/g),
    (match) => match[1] ?? match[0],
  );
}

/**
 * Reduces a key to a form that is the same for all its spellings: `my-url`, `myUrl` and `MY_URL` all give `myurl`.
 * Spring calls this relaxed binding.
 */
export function relaxed(key: string): string {
  const cached = relaxedNames.get(key);
  if (cached !== undefined) return cached;
  if (relaxedNames.size >= MAX_RELAXED_NAMES) relaxedNames.clear();
  const name = key.replace(/[-_.[\]\s]/g, '').toLowerCase();
  relaxedNames.set(key, name);
  return name;
}

export function kebabCase(field: string): string {
  return field.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`);
}

/**
 * Returns the segments of `path` that follow the key `prefix`. The result is empty if `path` is that key itself,
 * and `undefined` if `path` does not start with it.
 */
export function pathBelow(path: readonly string[], prefix: string): string[] | undefined {
  let remaining = relaxed(prefix);
  let taken = 0;
  for (; remaining !== '' && taken < path.length; taken++) {
    const segment = relaxed(path[taken]!);
    if (!remaining.startsWith(segment)) return undefined;
    remaining = remaining.slice(segment.length);
  }
  return remaining === '' ? path.slice(taken) : undefined;
}

export function isIndex(segment: string | undefined): boolean {
  return segment !== undefined && /^\d+$/.test(segment);
}
