// Axios has a second build and a second set of types for CommonJS, which only a CommonJS file can reach.
import type { AxiosStatic } from 'axios';
import type { AxiosCallOptions } from './axios-call.js';

declare module 'axios' {
  interface AxiosRequestConfig extends AxiosCallOptions {}
}

/** Loads that build on first use, since an app made of ES modules never needs it. Bundlers follow a literal `require`. */
export function requireAxios(): AxiosStatic {
  return require('axios');
}
