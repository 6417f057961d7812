import type { Style } from '#protocol';

/** An encoded response body. All requests share the same chunks, so they must never be modified. */
export interface CachedBody {
  readonly chunks: readonly Buffer[];
  readonly length: number;
  readonly gzip: boolean;
}

/**
 * A result that is returned directly when it is cached or quick to build, and as a promise when building it
 * takes more than one turn of the event loop.
 */
export type Built<Body> = Body | Promise<Body>;

/**
 * Supplies the encoded answers to Eureka's list requests, for the local registry alone or merged with remote
 * regions. Application names must be given in upper case.
 */
export interface Documents {
  all(style: Style, gzip: boolean): Built<CachedBody>;
  /** Returns the list of recent changes, or `undefined` when deltas are switched off. */
  delta(style: Style, gzip: boolean): Built<CachedBody> | undefined;
  /** Returns the instances of one application, or `undefined` when the application has none. */
  application(name: string, style: Style): Built<CachedBody> | undefined;
  vip(name: string, secure: boolean, style: Style): Built<CachedBody>;
}

/** The result of building a document once. */
export interface Edition {
  readonly body: Built<CachedBody>;
  /** The time on the monotonic clock after which the body is too old to be served. */
  readonly expiresAt: number;
}

export interface Source {
  /**
   * Returns a number that identifies the present content. A cached body may be served only while this number
   * equals the one that was read when the body was built.
   */
  stamp(): number | undefined;
  /** Builds the body from the instances as they are at this call, even if the encoding finishes later. */
  build(): Edition;
}

/**
 * Caches the body of one list in one format. Concurrent requests share the work: one build runs at a time,
 * and all requests that need a newer body wait for a single further build that follows it.
 */
export class Document {
  private body: Built<CachedBody> | undefined;
  private stamp: number | undefined;
  private expiresAt = -Infinity;
  private next: Promise<CachedBody> | undefined;

  constructor(private readonly source: Source) {}

  get bytes(): number {
    return this.body instanceof Promise ? 0 : (this.body?.length ?? 0);
  }

  hasExpired(now: number): boolean {
    return now >= this.expiresAt;
  }

  /** Returns the cached body, or `undefined` if there is none or it is out of date. */
  current(now: number): Built<CachedBody> | undefined {
    return this.stamp === this.source.stamp() && !this.hasExpired(now) ? this.body : undefined;
  }

  rebuild(): Built<CachedBody> {
    if (this.next) return this.next;
    if (!(this.body instanceof Promise)) return this.build();
    const buildNext = (): Built<CachedBody> => {
      this.next = undefined;
      return this.build();
    };
    this.next = this.body.then(buildNext, buildNext);
    return this.next;
  }

  private build(): Built<CachedBody> {
    const stamp = this.source.stamp();
    const { body, expiresAt } = this.source.build();
    this.stamp = stamp;
    this.expiresAt = expiresAt;
    this.body = body;
    if (body instanceof Promise)
      body.then(
        (built) => {
          this.body = built;
        },
        () => {
          this.body = undefined;
        },
      );
    return body;
  }
}
