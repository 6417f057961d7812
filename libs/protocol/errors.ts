/** A document that cannot be accepted. The message names the cause and is safe to show on one line. */
export class InvalidDocumentError extends Error {
  override readonly name: string = 'InvalidDocumentError';
}

/** Text that is not the expected JSON or XML document at all. */
export class UnparsableError extends InvalidDocumentError {
  override readonly name: string = 'UnparsableError';
}

/** For one item of many, whose fault must not cost the others. */
export function orError<T>(read: () => T): T | InvalidDocumentError {
  try {
    return read();
  } catch (error) {
    if (error instanceof InvalidDocumentError) return error;
    throw error;
  }
}

/** Controls, lone surrogates, line separators and the marks that reorder a line. */
const UNPRINTABLE = /[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}\ufffe\uffff]/gu;
const EXCERPT_LENGTH = 80;

/** Four lower-case hex digits for one UTF-16 unit. */
export function hexOf(unit: string): string {
  return unit.charCodeAt(0).toString(16).padStart(4, '0');
}

/** Users' text made safe for one log or terminal line. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (unit) => `\\u${hexOf(unit)}`);
}

/** The start of a user's text, for an error message. */
export function excerpt(text: string): string {
  return printable(text.length > EXCERPT_LENGTH ? `${text.slice(0, EXCERPT_LENGTH)}...` : text);
}
