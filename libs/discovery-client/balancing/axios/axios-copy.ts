import imported, { type AxiosStatic, type InternalAxiosRequestConfig } from 'axios';
import { requireAxios } from './commonjs-axios.cjs';

/**
 * The copy of axios that has made this request. `import` and `require` each give a copy of their own, and an error of
 * one is no `instanceof AxiosError` in the other, so a CommonJS app's `@Catch(AxiosError)` would miss it.
 */
export function axiosOf({ headers }: InternalAxiosRequestConfig): AxiosStatic {
  return headers instanceof imported.AxiosHeaders ? imported : (requireAxios() as unknown as AxiosStatic);
}
