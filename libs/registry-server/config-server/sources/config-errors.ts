// The reasons why a request for configuration gets no answer. Their messages are sent to the client and may be
// logged, so they never hold a value or a credential.

/** A name, profile, label or path that no source may be asked for. It is answered with 400. */
export class InvalidQueryError extends Error {
  override readonly name: string = 'InvalidQueryError';
}

/** A label or file that does not exist. It is answered with 404. */
export class NotInSourceError extends Error {
  override readonly name: string = 'NotInSourceError';
}

/** A plain file that does not exist, under a label that does. */
export class NoSuchFileError extends NotInSourceError {}

/** A source or file that cannot be read, and has no earlier good version. It is answered with 503. */
export class SourceUnavailableError extends Error {
  override readonly name: string = 'SourceUnavailableError';
}

/** A source that has not been read at all yet. It announces a change as soon as it has been. */
export class NothingToServeError extends SourceUnavailableError {}
