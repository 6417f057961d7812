// Axios has a second set of types for CommonJS, which only a CommonJS file can add the call options to.
import type {} from 'axios';
import type { AxiosCallOptions } from './axios-call.js';

declare module 'axios' {
  interface AxiosRequestConfig extends AxiosCallOptions {}
}
