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
