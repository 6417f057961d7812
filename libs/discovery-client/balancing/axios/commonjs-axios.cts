// Axios has a second build and a second set of types for CommonJS, which only a CommonJS file can reach.
import type { AxiosStatic } from 'axios';
import type { AxiosCallOptions } from './axios-call.js';

declare module 'axios' {
  interface AxiosRequestConfig extends AxiosCallOptions {}
}

/**
 * Loads the CommonJS build of axios on first use, since an app made of ES modules never needs it. The call is a literal
 * `require`, so that bundlers can follow it.
 */
export function requireAxios(): AxiosStatic {
  return require('axios');
}
