const MAX_ENTRIES = 8192;
const MAX_LENGTH = 512;

const texts = new Map<string, string>();

/**
 * Returns a pooled string that equals `text`, so that a value repeated by many instances is held in memory once. Text
 * longer than `MAX_LENGTH` is not pooled. When the pool is full it is emptied, which is harmless: later strings are
 * merely not shared with earlier ones.
 */
export function interned<Text extends string | undefined>(text: Text): Text {
  if (!text || text.length > MAX_LENGTH) return text;
  const known = texts.get(text);
  if (known !== undefined) return known as Text;
  if (texts.size >= MAX_ENTRIES) texts.clear();
  texts.set(text, text);
  return text;
}
