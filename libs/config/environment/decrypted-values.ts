// Remembers the values that `configServer()` has decrypted for the app. The app can hand them back to Muster as plain
// text, by way of `forRootAsync()` or a loader of its own, and they must still be hidden then.
import type { Source } from '../properties/property.js';

/** Beyond this many, the value that was decrypted longest ago is forgotten. */
const MAX_REMEMBERED = 10_000;
const decrypted = new Set<string>();

export function rememberDecrypted(text: string): void {
  if (text === '') return;
  decrypted.delete(text);
  decrypted.add(text);
  if (decrypted.size > MAX_REMEMBERED) decrypted.delete(decrypted.values().next().value!);
}

/** Marks each property whose whole text is a remembered value as confidential. */
export function withDecryptedMarked(source: Source): Source {
  const properties = source.properties.map((property) =>
    decrypted.has(property.text) ? { ...property, confidential: true } : property,
  );
  return { ...source, properties };
}
