/** Reads a boolean in any of Spring's spellings. Returns `undefined` for other text. */
export function toBoolean(text: string): boolean | undefined {
  if (/^(true|yes|on|1)$/i.test(text)) return true;
  return /^(false|no|off|0)$/i.test(text) ? false : undefined;
}
