import { types } from 'node:util';

/** The part of Nest's `Logger` that the plain classes need. */
export interface Log {
  log(message: string): void;
  warn(message: string): void;
}

export function messageOf(error: unknown): string {
  return error instanceof Error || types.isNativeError(error) ? error.message : String(error);
}
