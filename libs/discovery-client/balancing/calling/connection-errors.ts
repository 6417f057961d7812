const MAX_CAUSE_DEPTH = 5;
const CONNECTING_SYSCALLS = new Set(['connect', 'getaddrinfo']);
const CONNECTING_CODES = new Set([
  'ECONNREFUSED',
  'UND_ERR_CONNECT_TIMEOUT',
  // The instance registered a host that cannot be part of a URL.
  'ERR_INVALID_URL',
  'ERR_TLS_CERT_ALTNAME_INVALID',
  'CERT_HAS_EXPIRED',
  'DEPTH_ZERO_SELF_SIGNED_CERT',
  'SELF_SIGNED_CERT_IN_CHAIN',
  'UNABLE_TO_VERIFY_LEAF_SIGNATURE',
]);
/**
 * The codes with which a server rejects the client's certificate. In TLS 1.3 that happens only after the client has
 * begun to write its request, but the server reads none of it, so the request counts as not sent.
 */
const REJECTED_CERTIFICATE = /^ERR_SSL_.*_ALERT_(.*CERTIFICATE.*|UNKNOWN_CA|HANDSHAKE_FAILURE)$/;
/** The codes that axios gives the error of its own `timeout` option. */
const TIMEOUT_CODES = new Set(['ECONNABORTED', 'ETIMEDOUT']);

interface SystemError {
  readonly name?: string;
  readonly code?: string;
  readonly syscall?: string;
  readonly cause?: unknown;
  readonly errors?: unknown;
}

/**
 * The instance completes no handshake, or its machine is gone. After this error, a connection to it must not be reused.
 */
export class UnreachableError extends Error {
  override readonly name = 'TimeoutError';
  readonly code: string = 'ETIMEDOUT';
}

/**
 * Whether the error, or one of its causes, arose before there was a connection, so that the request was not sent. A
 * reset does not count, even on a connection that was idle, because the server may have read the request first.
 */
export function failedToConnect(error: unknown, depth: number = 0): boolean {
  if (typeof error !== 'object' || error === null || depth > MAX_CAUSE_DEPTH) return false;
  const { code = '', syscall = '', cause, errors } = error as SystemError;
  if (CONNECTING_CODES.has(code) || CONNECTING_SYSCALLS.has(syscall) || isCertificateRejected(error))
    return true;
  // A host with several addresses fails with one error for each.
  if (Array.isArray(errors) && errors.length > 0)
    return errors.every((each) => failedToConnect(each, depth + 1));
  return failedToConnect(cause, depth + 1);
}

/** Whether the error, or one of its causes, is a refused connection, which shows that nothing listens on the port. */
export function isPortClosed(error: unknown, depth: number = 0): boolean {
  if (typeof error !== 'object' || error === null || depth > MAX_CAUSE_DEPTH) return false;
  const { code, cause } = error as SystemError;
  return code === 'ECONNREFUSED' || isPortClosed(cause, depth + 1);
}

/** Whether the error, or one of its causes, says that the client or the system has stopped waiting for a handshake. */
export function isConnectTimeout(error: unknown, depth: number = 0): boolean {
  if (typeof error !== 'object' || error === null || depth > MAX_CAUSE_DEPTH) return false;
  const { code, cause } = error as SystemError;
  return code === 'UND_ERR_CONNECT_TIMEOUT' || code === 'ETIMEDOUT' || isConnectTimeout(cause, depth + 1);
}

export function isCertificateRejected(error: unknown): boolean {
  return REJECTED_CERTIFICATE.test((error as SystemError | undefined)?.code ?? '');
}

/**
 * Whether the HTTP parser has rejected a response as malformed. Bytes that are not HTTP at all, and a response that
 * ends early, do not count here, because those are treated as a broken connection.
 */
export function isMalformedAnswer(error: unknown): boolean {
  return /^HPE_(?!INVALID_(CONSTANT|EOF_STATE))/.test((error as SystemError | undefined)?.code ?? '');
}

/**
 * Whether the error, or one of its causes, says that a time limit of the calling library has passed. A timeout of the
 * operating system does not count, and is recognised by its `syscall` field.
 */
export function isTimeout(error: unknown, depth: number = 0): boolean {
  if (typeof error !== 'object' || error === null || depth > MAX_CAUSE_DEPTH) return false;
  const { name, code = '', syscall, cause, errors } = error as SystemError;
  if (syscall !== undefined || errors !== undefined) return false;
  if (name === 'TimeoutError') return true;
  return cause ? isTimeout(cause, depth + 1) : TIMEOUT_CODES.has(code);
}
