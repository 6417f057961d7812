// Readers for JSON of unknown shape. A value of the wrong type counts as absent.

export type Json = Readonly<Record<string, unknown>>;

/** Returns the object in a text, or an empty object if the text holds none. */
export function parseObject(text: string): Json {
  try {
    return objectOf(JSON.parse(text));
  } catch {
    return {};
  }
}

export function objectOf(value: unknown): Json {
  return typeof value === 'object' && value !== null && !Array.isArray(value) ? (value as Json) : {};
}

export function arrayOf(value: unknown): readonly unknown[] {
  return Array.isArray(value) ? value : [];
}

/** Returns `undefined` for an empty text too, since Kubernetes makes no difference between empty and absent. */
export function textOf(value: unknown): string | undefined {
  return typeof value === 'string' && value !== '' ? value : undefined;
}
