/** Thrown for a document that cannot be accepted. The message names the cause and is safe to print on one line. */
export class InvalidDocumentError extends Error {
  override readonly name: string = 'InvalidDocumentError';
}

/** Thrown for text that is not valid JSON or XML, or that lacks the expected root. */
export class UnparsableError extends InvalidDocumentError {
  override readonly name: string = 'UnparsableError';
}

/**
 * Calls `read`, and returns an `InvalidDocumentError` instead of throwing it. Readers of lists use this so that one
 * invalid item does not stop the other items from being read.
 */
export function orError<T>(read: () => T): T | InvalidDocumentError {
  try {
    return read();
  } catch (error) {
    if (error instanceof InvalidDocumentError) return error;
    throw error;
  }
}

/**
 * Matches the characters that could break or disguise a log line: control characters, unpaired surrogates, line and
 * paragraph separators, marks that change the direction of text, and the non-characters U+FFFE and U+FFFF.
 */
const UNPRINTABLE = /[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}\ufffe\uffff]/gu;
const EXCERPT_LENGTH = 80;

/** Returns the code of one UTF-16 code unit as four lower-case hexadecimal digits. */
export function hexOf(unit: string): string {
  return unit.charCodeAt(0).toString(16).padStart(4, '0');
}

/** Makes untrusted text safe to print on one log or terminal line, by writing unprintable characters as `\uXXXX`. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (unit) => `\\u${hexOf(unit)}`);
}

/** Shortens untrusted text and makes it printable, so that an error message can quote it. */
export function excerpt(text: string): string {
  return printable(text.length > EXCERPT_LENGTH ? `${text.slice(0, EXCERPT_LENGTH)}...` : text);
}
