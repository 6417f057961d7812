import { printable } from '#protocol';
import { messageOf } from '#common';
import type { HttpReply } from './exchange.js';
import type { ServiceUrl } from './service-url.js';

export type FailureKind =
  'unreachable' | 'tls' | 'credentials' | 'not-a-registry' | 'refused' | 'unavailable';

/** An exchange with the registry failed. The message gives the cause and the fix, and holds no credentials. */
export class RegistryError extends Error {
  override readonly name = 'RegistryError';

  constructor(
    readonly kind: FailureKind,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

const CHECK_URL = 'check that the registry runs there, or correct eureka.client.service-url';
const NO_ANSWER = `did not answer in time: ${CHECK_URL}`;
const UNREACHABLE: Readonly<Record<string, string>> = {
  ECONNREFUSED: `refused the connection: ${CHECK_URL}`,
  ENOTFOUND: 'has a host name that DNS does not know: correct eureka.client.service-url',
  TimeoutError: NO_ANSWER,
};
/** The error codes of a connection that the other end has closed or reset. */
export const HUNG_UP: ReadonlySet<string> = new Set(['ECONNRESET', 'EPIPE']);

/**
 * Turns the error of a request that got no response into a `RegistryError` that names the likely cause and the setting
 * to check.
 */
export function connectionFailure(server: ServiceUrl, cause: unknown, proxy?: string): RegistryError {
  if (cause instanceof RegistryError) return cause;
  const { code, name, reason } = cause as { code?: unknown; name?: string; reason?: string };
  // If the TLS handshake fails while a write is pending, Node reports only the code EPROTO, and the real reason is
  // found only in the text of OpenSSL's message.
  const sslReason = code === 'EPROTO' ? /:SSL routines:[^:]*:([^:]+)/.exec(messageOf(cause))?.[1] : undefined;
  const sslCode = sslReason && `ERR_SSL_${sslReason.toUpperCase().replaceAll(' ', '_')}`;
  const id = sslCode ?? (typeof code === 'string' ? code : (name ?? ''));
  const detail = printable(sslReason ?? reason ?? (messageOf(cause) || id));
  const failure = (kind: FailureKind, text: string): RegistryError =>
    new RegistryError(kind, `${server.href} ${text}`, { cause });

  if (id === 'ERR_SSL_WRONG_VERSION_NUMBER' || id === 'ERR_SSL_PACKET_LENGTH_TOO_LONG')
    return failure('tls', 'does not speak TLS: write http:// in eureka.client.service-url');
  if (/CERT|SSL|TLS|SIGNATURE/.test(id))
    return failure(
      'tls',
      `failed the TLS handshake (${detail}): check eureka.client.tls.trust-store and key-store`,
    );
  if (proxy)
    return failure(
      'unreachable',
      `cannot be reached through the proxy ${proxy} (${detail}): check eureka.client.proxy-host and service-url`,
    );
  // Under TLS 1.3 a server checks the client's certificate after the client has finished the handshake. Tomcat, which
  // runs Java Eureka, rejects a certificate by closing the connection without a TLS alert, so this error may mean that.
  if (server.origin.startsWith('https:') && HUNG_UP.has(id))
    return failure(
      'unreachable',
      `gave no answer (${detail}): if it demands a client certificate, check eureka.client.tls.key-store; otherwise ${CHECK_URL}`,
    );
  return failure('unreachable', UNREACHABLE[id] ?? `gave no answer (${detail}): ${CHECK_URL}`);
}

function pathAdvice(server: ServiceUrl): string {
  const base = /^(.*?\/eureka\/)./.exec(server.path)?.[1];
  if (base) return `try ${server.origin}${base} in eureka.client.service-url`;
  return server.path.endsWith('/eureka/')
    ? 'check the port and the path in eureka.client.service-url'
    : `the URL lacks /eureka, so write ${server.href}eureka/ in eureka.client.service-url`;
}

/** Returns a `RegistryError` that explains an unexpected HTTP status from a registry node, and says what to check. */
export function unexpectedStatus({
  server,
  status,
  headers,
  text,
}: Omit<HttpReply, 'chunks'>): RegistryError {
  const failure = (kind: FailureKind, advice: string): RegistryError =>
    new RegistryError(kind, `${server.href} answered ${status}: ${advice}`);

  if (status === 401)
    return failure(
      'credentials',
      'the credentials are wrong or missing; give them in the URL (http://user:password@host), as muster.client.username and password, or as muster.client.token',
    );
  if (status === 403)
    return failure(
      'credentials',
      'this client may not do that; check its rights, and that CSRF protection skips /eureka',
    );
  if (status === 407)
    return failure(
      'credentials',
      'the proxy wants credentials; check eureka.client.proxy-user-name and proxy-password',
    );
  if (status >= 500 || status === 429)
    return failure('unavailable', 'the registry is not ready or is in trouble');
  if (status < 400 || status === 404 || status === 405)
    return failure('not-a-registry', `no registry is at this path; ${pathAdvice(server)}`);
  // A registry gives its reason for rejecting a request as plain text, which is worth showing. An HTML, XML or JSON
  // body is a generic error page of a proxy or framework, and is left out.
  const isBare = !/^\s*[<{]/.test(text) && !String(headers['content-type']).includes('html');
  return failure('refused', (isBare && printable(text.slice(0, 300))) || 'the request was refused');
}

/**
 * Returns a `RegistryError` for a response whose body could not be decoded as a registry's document. If `cause` is a
 * `RegistryError` already, it is returned as it is.
 */
export function unreadableReply(server: ServiceUrl, cause: unknown): RegistryError {
  if (cause instanceof RegistryError) return cause;
  const detail = printable(messageOf(cause).slice(0, 200));
  return new RegistryError(
    'not-a-registry',
    `${server.href} did not answer with a registry document (${detail}); ${pathAdvice(server)}`,
    { cause },
  );
}
