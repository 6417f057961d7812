import { messageOf } from '#common';
import { printable } from '#protocol';
import type { Outage } from '../model/service-source.js';

interface Details {
  /** The HTTP status, or the code of a watch's `ERROR` event. */
  readonly status?: number;
  /** How long to wait before the next attempt, usually because the API server has asked for that. */
  readonly retryAfterMs?: number;
}

/** Why a request to the API server has failed. The message is fit for the log, and never contains the token. */
export class ApiError extends Error {
  override readonly name = 'ApiError';
  readonly status: number | undefined;
  readonly retryAfterMs: number;

  constructor(
    readonly kind: Exclude<Outage['kind'], 'starting'>,
    message: string,
    { status, retryAfterMs = 0 }: Details = {},
  ) {
    super(message);
    this.status = status;
    this.retryAfterMs = retryAfterMs;
  }

  static from(error: unknown): ApiError {
    return error instanceof ApiError ? error : new ApiError('failing', printable(messageOf(error)));
  }

  /** Whether every other request would fail in the same way. */
  get affectsAll(): boolean {
    return this.kind === 'unreachable' || this.kind === 'untrusted' || this.kind === 'unauthorized';
  }

  /** Whether a watch can go on from its version afterwards. After any other failure, it might fail in the same way. */
  get isResumable(): boolean {
    return this.affectsAll || this.status === 429 || this.status === 502 || this.status === 503;
  }

  /** Whether the API server no longer has the version that was asked for. */
  get isExpired(): boolean {
    return this.status === 410;
  }
}
