/** A document that cannot be accepted. The message names the cause and is safe to show on one line. */
export class InvalidDocumentError extends Error {
  override readonly name: string = 'InvalidDocumentError';
}

/** Text that is not the expected JSON or XML document at all. */
export class UnparsableError extends InvalidDocumentError {
  override readonly name: string = 'UnparsableError';
}
