import { authority } from '#common';
import type { ServiceInstance } from '#eureka-client';
import { printable } from '#protocol';
import { type Ending, statusOf } from './ending.js';

const MAX_CAUSE_DEPTH = 5;

type Failure = Partial<Error> & { readonly code?: unknown };

interface Tried {
  readonly instance: ServiceInstance;
  readonly port: number;
  readonly ending: Ending<unknown> | undefined;
}

/**
 * Returns a copy of a failed call's error whose message also lists each instance that was tried and what happened
 * there. The copy keeps the class, the fields and the cause of the original, except that a `DOMException` keeps only
 * its class and name. If there was no attempt, or the error has no `message`, the original is returned.
 */
export function explained(error: unknown, service: string, attempts: readonly Tried[]): unknown {
  const failure = (error ?? {}) as Failure;
  if (attempts.length === 0 || typeof failure.message !== 'string') return error;
  const tried = attempts.map(
    ({ instance, port, ending }) => `${authority(instance.host, port)} (${describeEnding(ending)})`,
  );
  const account = printable(`the call to "${service}" tried ${tried.join(', then ')}`);
  return withMessage(failure, failure.message ? `${failure.message}: ${account}` : account);
}

function describeEnding(ending: Ending<unknown> | undefined): string {
  switch (ending?.cause) {
    case 'answered':
      return `status ${ending.answer?.statusName ?? statusOf(ending)}`;
    case 'refused':
    case 'broken':
    case 'unreadable':
      return reasonOf(ending.error);
    case 'no-handshake':
      return 'no handshake in time';
    case 'gone':
      return 'its machine is gone';
    default:
      return 'no answer in time';
  }
}

/**
 * Describes an error by its innermost cause: by the code of a system error, such as `ECONNRESET`, or else by its
 * message.
 */
function reasonOf(error: unknown, depth: number = 0): string {
  const { cause, code, message } = (error ?? {}) as Failure;
  if (cause && depth < MAX_CAUSE_DEPTH) return reasonOf(cause, depth + 1);
  const isSystemError = typeof code === 'string' && /^E(?!RR_|CONNABORTED)/.test(code);
  return isSystemError ? code : message || String(error);
}

/**
 * Returns a copy of the error with another message. The original is not changed, because all the calls that waited for
 * one failed connection share the same error object.
 */
function withMessage(error: Failure, message: string): Error {
  if (error instanceof DOMException) return new DOMException(message, error.name);
  const stack = error.stack?.replace(/^.*/, () => `${error.name}: ${message}`);
  return Object.defineProperties(Object.setPrototypeOf(new Error(), Object.getPrototypeOf(error)) as Error, {
    ...Object.getOwnPropertyDescriptors(error),
    message: { ...Object.getOwnPropertyDescriptor(error, 'message'), value: message, writable: true },
    stack: { value: stack, writable: true },
  });
}
