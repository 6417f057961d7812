import { messageOf, TimeoutError } from '#common';
import { printable } from '#protocol';

/**
 * Why a Config Server could not be read. `settings` is a mistake on this side, which no retry can mend. `no-answer`
 * means that no complete response arrived, and `not-found` that it had the status 404.
 */
export type FailureKind = 'settings' | 'no-answer' | 'not-found' | 'bad-answer';

/** The message of this error holds no login and nothing of a response's body, which may quote a secret. */
export class ReadFailure extends Error {
  override readonly name = 'ReadFailure';

  constructor(
    readonly kind: FailureKind,
    message: string,
  ) {
    super(message);
  }
}

const KNOWN_ERRORS: Readonly<Record<string, string>> = {
  ECONNREFUSED: 'refused the connection',
  ENOTFOUND: 'has a host name that DNS does not know',
};

/** Explains the error of a request that got no complete response. The text is meant to follow the server's URL. */
export function noAnswer(error: unknown): ReadFailure {
  if (error instanceof ReadFailure) return error;
  if (error instanceof TimeoutError) return new ReadFailure('no-answer', `gave ${error.message}`);
  const { code = '', reason } = error as { code?: string; reason?: string };
  const detail = printable(reason ?? (messageOf(error) || code)).slice(0, 200);
  const text = /CERT|SSL|TLS|SIGNATURE|EPROTO/.test(code)
    ? `failed the TLS handshake (${detail}): check the URL's scheme, and spring.cloud.config.tls.trust-store and key-store`
    : (KNOWN_ERRORS[code] ?? `gave no answer (${detail})`);
  return new ReadFailure('no-answer', text);
}

/** Explains a status other than 200. The text is meant to follow the server's URL. */
export function badStatus(status: number): ReadFailure {
  const advice: Readonly<Record<number, string>> = {
    401: ': check spring.cloud.config.username and password',
    403: ': this login may not read these settings',
    404: ": check spring.cloud.config.label, and the URL's path, which for a Muster registry ends in /config",
  };
  return new ReadFailure(
    status === 404 ? 'not-found' : 'bad-answer',
    `answered ${status}${advice[status] ?? ''}`,
  );
}
