/** Each key is looked for in each source, many times over in a start. */
const relaxedNames = new Map<string, string>();
const MAX_RELAXED_NAMES = 4096;

/** `a.b[0].c` gives a, b, 0, c. Text in brackets is one segment, dots included. */
export function splitKey(key: string): string[] {
  return Array.from(
    key
      .trim()
      .replace(/\[\]$/, '')
      .matchAll(/\[([^\]]*)\]|[^.[]+/g),
    (match) => match[1] ?? match[0],
  );
}

/** What all spellings of a key have in common: `my-url`, `myUrl` and `MY_URL` give `myurl`. */
export function relaxed(key: string): string {
  let name = relaxedNames.get(key);
  if (name !== undefined) return name;
  if (relaxedNames.size >= MAX_RELAXED_NAMES) relaxedNames.clear();
  relaxedNames.set(key, (name = key.replace(/[-_.[\]\s]/g, '').toLowerCase()));
  return name;
}

export function kebabCase(field: string): string {
  return field.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`);
}

/** The segments that follow `prefix`: none for the key itself, undefined for a path that lies elsewhere. */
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
