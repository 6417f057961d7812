import type { Style } from '#protocol';

/** A document ready to be written. The chunks are shared between readers: never modify them. */
export interface CachedBody {
  readonly chunks: readonly Buffer[];
  readonly length: number;
  readonly gzip: boolean;
}

/** Ready at once when cached; a promise when building it takes more than one turn of the event loop. */
export type Built<Body> = Body | Promise<Body>;

/** The list documents of one view of the registry. Application names are in upper case. */
export interface Documents {
  all(style: Style, gzip: boolean): Built<CachedBody>;
  /** `undefined` when deltas are switched off. */
  delta(style: Style, gzip: boolean): Built<CachedBody> | undefined;
  /** `undefined` when the application has no instance. */
  application(name: string, style: Style): Built<CachedBody> | undefined;
  vip(name: string, secure: boolean, style: Style): Built<CachedBody>;
}
