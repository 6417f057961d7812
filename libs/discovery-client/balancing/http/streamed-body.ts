import { ReplayLog } from '../calling/replay-log.js';

/** A chunk of the body, the error that its source has thrown, or `null` for the end of the body. */
type Piece = Uint8Array | null | { readonly error: unknown };

/**
 * A request body that comes from a stream. Its chunks are kept in a `ReplayLog`, so that a retry can send them again.
 */
export class StreamedBody {
  /** Whether the source itself threw, which is no fault of the instance. */
  hasFailed: boolean = false;
  /** Whether the source has given its last piece. */
  hasEnded: boolean = false;
  private readonly log = new ReplayLog<Piece>();
  private readonly source: AsyncIterator<Uint8Array | string>;
  private closeLatest: (() => void) | undefined;

  /**
   * Begins to read the source at once, because a stream that is already flowing would lose data while the hooks run.
   */
  constructor(iterable: AsyncIterable<Uint8Array | string>) {
    this.source = iterable[Symbol.asyncIterator]();
    this.readSource();
  }

  get canReplay(): boolean {
    return this.log.canReplay && !this.hasFailed;
  }

  /**
   * Returns a stream of the body from its start, for a new attempt. The stream of the previous attempt gets no more
   * data.
   */
  open(): ReadableStream<Uint8Array> {
    this.closeLatest?.();
    let askForNext: (() => void) | undefined;
    let stopReading: (() => void) | undefined;
    const stream = new ReadableStream<Uint8Array>(
      {
        start: (controller) => {
          stopReading = this.log.read((piece, done) => {
            askForNext = done;
            if (piece === null) controller.close();
            else if ('error' in piece) controller.error(piece.error);
            else controller.enqueue(piece);
          });
        },
        pull: () => {
          const ask = askForNext;
          askForNext = undefined;
          ask?.();
        },
        cancel: () => stopReading?.(),
      },
      { highWaterMark: 0 },
    );
    this.closeLatest = stopReading;
    return stream;
  }

  /**
   * Ends the iteration of the source, so that it can free its resources. Call it when no attempt will read any more.
   */
  release(): void {
    this.closeLatest?.();
    this.source.return?.().catch(() => {});
  }

  private readSource(): void {
    this.source
      .next()
      .then(({ done, value }) => {
        this.hasEnded = done === true;
        if (done) return this.log.write(null, 0);
        // The chunk is copied, because a source may reuse its buffer for the next chunk.
        const chunk = Buffer.from(value as Uint8Array);
        this.log.write(chunk, chunk.length, () => this.readSource());
      })
      .catch((error: unknown) => {
        this.hasFailed = true;
        this.log.write({ error }, 0);
      });
  }
}
