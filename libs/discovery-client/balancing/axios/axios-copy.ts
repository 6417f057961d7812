import { createRequire } from 'node:module';
import imported, { type AxiosStatic, type InternalAxiosRequestConfig } from 'axios';

let required: AxiosStatic | undefined;

/**
 * The copy of axios that has made this request. `import` and `require` each give a copy of their own, and an error of
 * one is no `instanceof AxiosError` in the other, so a CommonJS app's `@Catch(AxiosError)` would miss it.
 */
export function axiosOf({ headers }: InternalAxiosRequestConfig): AxiosStatic {
  if (headers instanceof imported.AxiosHeaders) return imported;
  try {
    required ??= createRequire(import.meta.url)('axios') as AxiosStatic;
  } catch {
    // A bundle has nothing to require.
    required = imported;
  }
  return required;
}
