import imported, { type AxiosStatic, type InternalAxiosRequestConfig } from 'axios';
import { requireAxios } from './commonjs-axios.cjs';

/**
 * Returns the copy of axios that has made this request. `import` and `require` each load a separate copy, with its own
 * error classes. Errors must come from the app's copy, or a CommonJS app's `@Catch(AxiosError)` would miss them.
 */
export function axiosOf({ headers }: InternalAxiosRequestConfig): AxiosStatic {
  return headers instanceof imported.AxiosHeaders ? imported : (requireAxios() as unknown as AxiosStatic);
}
