import type { Provider, Type } from '@nestjs/common';
import type { KnownKeys } from '#config';

/** One folder's share of the module. */
export interface Feature {
  /** Each settings class here is bound at start-up, and can be injected. */
  readonly keys?: readonly KnownKeys[];
  readonly providers?: readonly Provider[];
  readonly controllers?: readonly Type[];
}
