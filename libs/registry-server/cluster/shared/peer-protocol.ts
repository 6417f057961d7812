/**
 * The version of the protocol that Muster nodes speak among themselves. A key may be added to a message without a new
 * version, because a node ignores keys that it does not know.
 */
export const PROTOCOL_VERSION = '1';
export const EXCHANGE_PATH = `muster/peer/v${PROTOCOL_VERSION}/exchange`;
export const COMPARE_PATH = `muster/peer/v${PROTOCOL_VERSION}/compare`;
export const COPY_PATH = `muster/peer/v${PROTOCOL_VERSION}/copy`;

/** A request between two nodes that was answered, or is to be answered, with an HTTP status other than 200. */
export class StatusError extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

/**
 * Answers the requests of other Muster nodes. Each method takes a request's JSON body and returns the reply's JSON
 * body, and throws `InvalidDocumentError` if the request is malformed.
 */
export interface PeerEndpoint {
  /** Applies the caller's changes and heartbeats, and replies with any that are waiting for the caller. */
  answerExchange(body: string): string;
  /** Compares the caller's checksums with this node's, and replies with what this node holds where they differ. */
  answerCompare(body: string): string;
  /** Replies with one page of the whole registry. Throws `StatusError` if the page belongs to an abandoned copy. */
  answerCopy(body: string): string;
}
