import { messageOf } from '#common';

const MISCONFIGURED = /^(WRONGPASS|NOAUTH|NOPERM|LAYOUT|ERR(?! max number of clients))\b|certificate|SSL/;

/**
 * Whether an error means that Redis is reachable but this node's settings are wrong. After such an error a starting
 * node does not serve its saved registry, because that would hide the mistake and split the registry in two.
 */
export function isMisconfiguration(error: unknown): boolean {
  // The error that a Sentinel sent is the `cause` of the one that reports the failed search for the master.
  const cause = error instanceof Error ? error.cause : undefined;
  return [error, cause].some((each) => MISCONFIGURED.test(messageOf(each)));
}

/**
 * Chooses among the errors of the hosts in a URL, all of which have failed. A host that is down must not hide that
 * another has refused this node, and anything that a server sent says more than a failure to connect.
 */
export function errorToReport(errors: readonly unknown[]): unknown {
  return (
    errors.find(isMisconfiguration) ??
    errors.find((error) => (error as Error).name === 'ReplyError') ??
    errors[0]
  );
}
