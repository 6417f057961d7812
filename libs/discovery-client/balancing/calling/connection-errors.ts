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

interface SystemError {
  readonly code?: string;
  readonly syscall?: string;
  readonly cause?: unknown;
  readonly errors?: unknown;
}

/**
 * Whether the error, or its cause, arose before there was a connection to write to.
 * A reset proves nothing, even on a connection that was idle: the request may have been read first.
 */
export function failedToConnect(error: unknown, depth = 0): boolean {
  if (typeof error !== 'object' || error === null || depth > MAX_CAUSE_DEPTH) return false;
  const { code = '', syscall = '', cause, errors } = error as SystemError;
  if (CONNECTING_CODES.has(code) || CONNECTING_SYSCALLS.has(syscall)) return true;
  // A host with several addresses fails with one error for each.
  if (Array.isArray(errors) && errors.length > 0)
    return errors.every((each) => failedToConnect(each, depth + 1));
  return failedToConnect(cause, depth + 1);
}
