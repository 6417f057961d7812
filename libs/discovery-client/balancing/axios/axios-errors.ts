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

/** Where an attempt was when it failed: at its first request, at a redirect on the instance, or at another host. */
export type Reached = 'instance' | 'redirect' | 'elsewhere';

/** Cancellations, bad options and exceeded limits, which another instance would not cure. */
const CALLER_CODES =
  /^(ERR_(CANCELED|BAD_OPTION|BAD_REQUEST|FR_|NOT_SUPPORT|INVALID_(CHAR|HTTP_TOKEN|ARG))|HPE_HEADER_OVERFLOW)/;

export function blameAxiosError(error: unknown, reached: Reached = 'instance'): Blame {
  if (reached === 'elsewhere') return 'caller';
  if (axios.isAxiosError(error) && CALLER_CODES.test(error.code ?? '')) return 'caller';
  if (failedToConnect(error)) return reached === 'instance' ? 'unsent' : 'instance';
  if (!axios.isAxiosError(error)) return 'caller';
  if (isMalformedAnswer(error)) return 'unreadable';
  if (isTimeout(error)) return 'timeout';
  // A body that broke off has a response and no cause. One that is too long has neither.
  if (error.code === 'ERR_BAD_RESPONSE') return error.response ? 'instance' : 'caller';
  // The whole of a body that cannot be inflated may well have arrived. Older versions give that error no response.
  const hasAnswer = Boolean(error.response) || hasResponse(error.request);
  return hasAnswer && error.code !== 'ECONNRESET' ? 'caller' : 'instance';
}

/** Muster's own errors keep their class, and gain what interceptors look for in an error of axios. */
export function asAxiosError(
  error: unknown,
  config: InternalAxiosRequestConfig,
  signal: AbortSignal | undefined,
): unknown {
  if (axios.isAxiosError(error)) return error;
  if (signal?.aborted) return new (axiosOf(config).CanceledError)(undefined, config);
  const code = codeOf(error, config);
  if (!code) return error;
  // Unlike in an error of axios, the configuration is hidden from logs, since it may hold credentials.
  const hidden = (value: unknown): PropertyDescriptor => ({ value, configurable: true, writable: true });
  const { name, message } = error as Error;
  if (error instanceof HttpException) {
    // To axios, an error with a `response` is a server's answer. Nest reads its own body through the method.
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
  // It is the code of axios's own timeout. With any other, axios-retry would send a POST again.
  return transitional?.clarifyTimeoutError ? 'ETIMEDOUT' : 'ECONNABORTED';
}
