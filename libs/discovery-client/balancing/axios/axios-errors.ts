import { HttpException } from '@nestjs/common';
import axios, { type InternalAxiosRequestConfig } from 'axios';
import { hasResponse } from '../../internals/node-agent.js';
import type { Blame } from '../calling/call.js';
import { CircuitOpenError } from '../calling/circuit-breaker.js';
import {
  failedToConnect,
  isMalformedAnswer,
  isTimeout,
  UnreachableError,
} from '../calling/connection-errors.js';
import { NoInstancesError } from '../choosing/no-instances.error.js';
import { axiosOf } from './axios-copy.js';

/**
 * How far an attempt had got when it failed: its first request (`instance`), a redirect to the same instance
 * (`redirect`), or a redirect to another host (`elsewhere`).
 */
export type Reached = 'instance' | 'redirect' | 'elsewhere';

/**
 * The error codes for cancellations, invalid options and exceeded limits. Another instance would not help with those.
 */
const CALLER_CODES =
  /^(ERR_(CANCELED|BAD_OPTION|BAD_REQUEST|FR_|NOT_SUPPORT|INVALID_(CHAR|HTTP_TOKEN|ARG))|HPE_HEADER_OVERFLOW)/;

export function blameAxiosError(error: unknown, reached: Reached = 'instance'): Blame {
  if (reached === 'elsewhere') return 'caller';
  if (axios.isAxiosError(error) && CALLER_CODES.test(error.code ?? '')) return 'caller';
  if (failedToConnect(error)) return reached === 'instance' ? 'unsent' : 'instance';
  if (!axios.isAxiosError(error)) return 'caller';
  if (isMalformedAnswer(error)) return 'unreadable';
  if (isTimeout(error)) return 'timeout';
  // Axios uses this code both for a body that broke off, where the error has a response, and for a body over
  // `maxContentLength`, where it has none.
  if (error.code === 'ERR_BAD_RESPONSE') return error.response ? 'instance' : 'caller';
  // An error after the response has begun, other than a reset, is one of decoding, such as a body that cannot be
  // decompressed, and is not retried. Older versions of axios attach no response to it, so the request is checked too.
  const hasAnswer = Boolean(error.response) || hasResponse(error.request);
  return hasAnswer && error.code !== 'ECONNRESET' ? 'caller' : 'instance';
}

/**
 * Prepares an error for an axios caller. Muster's own errors keep their class, and gain the fields that interceptors
 * look for, such as `isAxiosError`, `code` and `config`.
 */
export function asAxiosError(
  error: unknown,
  config: InternalAxiosRequestConfig,
  signal: AbortSignal | undefined,
): unknown {
  if (axios.isAxiosError(error)) return error;
  if (signal?.aborted) return new (axiosOf(config).CanceledError)(undefined, config);
  const code = codeOf(error, config);
  if (!code) return error;
  // These fields are not enumerable, unlike in an AxiosError, so that a log does not show the credentials in `config`.
  const hidden = (value: unknown): PropertyDescriptor => ({ value, configurable: true, writable: true });
  const { name, message } = error as Error;
  if (error instanceof HttpException) {
    // Nest keeps an exception's body in `response`, which axios code would take for a server's answer. So that field is
    // cleared, and Nest gets the body through `getResponse`.
    const body = error.getResponse();
    Object.defineProperties(error, { response: hidden(undefined), getResponse: hidden(() => body) });
  }
  return Object.defineProperties(error, {
    isAxiosError: hidden(true),
    code: { ...hidden(code), enumerable: true },
    config: hidden(config),
    toJSON: hidden(() => ({ name, message, code })),
  });
}

function codeOf(error: unknown, { transitional }: InternalAxiosRequestConfig): string | undefined {
  if (error instanceof NoInstancesError) return 'ERR_NO_INSTANCES';
  if (error instanceof CircuitOpenError) return 'ERR_CIRCUIT_OPEN';
  if (error instanceof UnreachableError) return error.code;
  if ((error as Error | undefined)?.name !== 'TimeoutError') return undefined;
  // A timeout gets the code that axios gives its own. With any other code, axios-retry would send a POST again.
  return transitional?.clarifyTimeoutError ? 'ETIMEDOUT' : 'ECONNABORTED';
}
