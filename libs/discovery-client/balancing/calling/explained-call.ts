import { printable } from '#protocol';
import { authority } from '#common';
import type { ServiceInstance } from '#eureka-client';
import type { Call } from './call.js';
import type { ServiceCaller } from './service-caller.js';

const MAX_CAUSE_DEPTH = 5;

type Failure = Partial<Error> & { readonly code?: unknown };

/**
 * Runs the call. If it ends in an instance's failure, the error keeps its class, fields and cause, and its message
 * goes on to name the service and what each attempt met.
 */
export async function explainedCall<T>(
  caller: ServiceCaller,
  service: string,
  call: Call<T> & Required<Pick<Call<T>, 'portOf' | 'blame'>>,
): Promise<T> {
  const attempts: { instance: ServiceInstance; met: string }[] = [];
  let lastError: unknown;
  try {
    return await caller.call(service, {
      ...call,
      send: async (instance, signal, prepared) => {
        const note = (met: string): unknown => attempts.push({ instance, met });
        try {
          const result = await call.send(instance, signal, prepared);
          if (call.statusOf) note(`status ${call.statusOf(result)}`);
          return result;
        } catch (error) {
          lastError = error;
          note(signal?.aborted ? 'no answer in time' : reasonOf(error));
          throw error;
        }
      },
    });
  } catch (error) {
    const failure = (error ?? {}) as Failure;
    if (attempts.length === 0 || call.signal?.aborted || typeof failure.message !== 'string') throw error;
    if (failure.name !== 'TimeoutError' && (error !== lastError || call.blame(error) === 'caller'))
      throw error;
    const tried = attempts.map(
      ({ instance, met }) => `${authority(instance.host, call.portOf(instance))} (${met})`,
    );
    const account = printable(`the call to "${service}" tried ${tried.join(', then ')}`);
    throw withMessage(failure, failure.message ? `${failure.message}: ${account}` : account);
  }
}

/** The innermost cause says most: a system error by its code, any other in words. */
function reasonOf(error: unknown, depth = 0): string {
  const { cause, code, message } = (error ?? {}) as Failure;
  if (cause && depth < MAX_CAUSE_DEPTH) return reasonOf(cause, depth + 1);
  const isSystemError = typeof code === 'string' && /^E(?!RR_|CONNABORTED)/.test(code);
  return isSystemError ? code : message || String(error);
}

/** A copy, because the calls that wait for one connection all get the same error. */
function withMessage(error: Failure, message: string): Error {
  if (error instanceof DOMException) return new DOMException(message, error.name);
  const stack = error.stack?.replace(/^.*/, () => `${error.name}: ${message}`);
  return Object.defineProperties(Object.setPrototypeOf(new Error(), Object.getPrototypeOf(error)) as Error, {
    ...Object.getOwnPropertyDescriptors(error),
    message: { ...Object.getOwnPropertyDescriptor(error, 'message'), value: message, writable: true },
    stack: { value: stack, writable: true },
  });
}
