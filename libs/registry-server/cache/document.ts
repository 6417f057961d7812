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

/** One build of a document. */
export interface Edition {
  readonly body: Built<CachedBody>;
  /** On the monotonic clock. */
  readonly expiresAt: number;
}

export interface Source {
  /** Differs from an earlier value whenever a body built back then may no longer be served. */
  stamp(): number | undefined;
  /** Fixes the content at once, even when the body takes longer. */
  build(): Edition;
}

/** The latest body of one list in one style. Readers share builds: one runs, and at most one more waits for it. */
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

  /** The body, unless it has to be built again. */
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
    return (this.next = this.body.then(buildNext, buildNext));
  }

  private build(): Built<CachedBody> {
    const stamp = this.source.stamp();
    const { body, expiresAt } = this.source.build();
    this.stamp = stamp;
    this.expiresAt = expiresAt;
    this.body = body;
    if (body instanceof Promise)
      body.then(
        (built) => (this.body = built),
        () => (this.body = undefined),
      );
    return body;
  }
}
