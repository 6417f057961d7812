// Java trusts a client whose chain reaches any certificate in the trust store. Node wants the chain to reach a root,
// unless `allowPartialTrustChain` is set, and its servers drop that option. Their secure context can be told
// directly, but the only way to it is the undocumented `_sharedCreds`.
import { type Log, PrivatePart } from '#common';

interface WithSecureContext {
  _sharedCreds?: { context?: { setAllowPartialTrustChain?(): void } };
}

const SECURE_CONTEXT = new PrivatePart(
  'Node',
  "a TLS server's secure context",
  'A client certificate is accepted only if the trust store has the root of its chain.',
);

/** Makes `server` trust a client by an intermediate or a leaf certificate too. Call it for each new secure context. */
export function allowPartialTrustChain(server: object, log: Log): void {
  const context = (server as WithSecureContext)['_sharedCreds']?.context;
  SECURE_CONTEXT.check(typeof context?.setAllowPartialTrustChain === 'function', log);
  context?.setAllowPartialTrustChain?.();
}
