const MAX_ENTRIES = 8192;
const MAX_LENGTH = 512;

const texts = new Map<string, string>();

/** Lets equal texts be one string in memory. A full pool starts afresh, which loses nothing but sharing. */
export function interned<Text extends string | undefined>(text: Text): Text {
  if (!text || text.length > MAX_LENGTH) return text;
  const known = texts.get(text);
  if (known !== undefined) return known as Text;
  if (texts.size >= MAX_ENTRIES) texts.clear();
  texts.set(text, text);
  return text;
}
