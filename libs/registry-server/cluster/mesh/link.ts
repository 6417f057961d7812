export interface LinkRequest {
  readonly method: 'GET' | 'POST';
  /** Below the peer's service URL. */
  readonly path: string;
  readonly body?: string;
  /** For the whole exchange, in place of the configured timeouts. */
  readonly timeoutMs?: number;
}

export interface LinkReply {
  readonly text: string;
  /** Present when the answer came from a node that speaks this version of Muster's own protocol. */
  readonly nodeId?: string;
}

/** The network between this node and one URL. */
export interface Link {
  /** Without credentials. */
  readonly url: string;
  /** Settles within a bounded time. A request that failed may have arrived all the same, or may yet. */
  send(request: LinkRequest): Promise<LinkReply>;
}
