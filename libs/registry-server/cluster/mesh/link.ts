export interface LinkRequest {
  readonly method: 'GET' | 'POST';
  /** The path, relative to the peer's service URL. */
  readonly path: string;
  readonly body?: string;
  /** A time limit for the whole request and its reply, which replaces the configured timeouts. */
  readonly timeoutMs?: number;
}

export interface LinkReply {
  readonly text: string;
  /**
   * The id of the node that answered. It is present only if that node speaks this version of Muster's peer protocol.
   */
  readonly nodeId?: string;
}

/** Sends requests to one peer. It is implemented over HTTP, and in memory for the simulation tests. */
export interface Link {
  /** The peer's URL, with any user name and password removed. */
  readonly url: string;
  /**
   * Sends a request, and settles within a bounded time. It rejects with `StatusError` for a status other than 200. A
   * request that failed may still have reached the peer, or may reach it later.
   */
  send(request: LinkRequest): Promise<LinkReply>;
}
