import { messageOf } from '#common';
import { InvalidServiceUrlError, RegistryError } from '#eureka-client';

export const EXIT = { ok: 0, failed: 1, usage: 2, notFound: 3, denied: 4 } as const;

export class NotFoundError extends Error {}

export class UsageError extends Error {}

/**
 * The client library's error messages name configuration keys. On the command line the same things are set by options
 * and environment variables, so each key is replaced by the term that the user would type.
 */
const OWN_TERMS: readonly [RegExp, string][] = [
  [/eureka\.client\.service-url(?!\.\w)/g, '--url'],
  [/eureka\.client\.tls\.trust-store and key-store/g, '--ca and --cert'],
  [/eureka\.client\.tls\.trust-store\b(?!-)/g, '--ca'],
  [/eureka\.client\.tls\.key-store\b(?!-)/g, '--cert'],
  [/muster\.client\.tls-key-file/g, '--key'],
  [/muster\.client\.username and password/g, 'MUSTER_CLIENT_USERNAME and MUSTER_CLIENT_PASSWORD'],
  [/muster\.client\.username/g, 'MUSTER_CLIENT_USERNAME'],
  [/muster\.client\.password/g, 'MUSTER_CLIENT_PASSWORD'],
  [/muster\.client\.token/g, 'MUSTER_CLIENT_TOKEN'],
];

export function explain(error: unknown): string {
  return OWN_TERMS.reduce((message, [key, term]) => message.replace(key, term), messageOf(error));
}

export function exitCodeFor(error: unknown): number {
  if (error instanceof NotFoundError) return EXIT.notFound;
  if (error instanceof InvalidServiceUrlError || error instanceof UsageError) return EXIT.usage;
  return error instanceof RegistryError && error.kind === 'credentials' ? EXIT.denied : EXIT.failed;
}
