import { ReplayLog } from '../calling/replay-log.js';

/** `null` ends the body. */
type Piece = Uint8Array | null | { readonly error: unknown };

/** A request body that comes from a stream, which each attempt reads from its start through the replay log. */
export class StreamedBody {
  /** Whether the source itself threw, which is no fault of the instance. */
  hasFailed: boolean = false;
  /** Whether the source has given its last piece. */
  hasEnded: boolean = false;
  private readonly log = new ReplayLog<Piece>();
  private readonly source: AsyncIterator<Uint8Array | string>;
  private closeLatest: (() => void) | undefined;

  /** It begins to read at once, since a stream that is flowing would lose its data while the hooks run. */
  constructor(iterable: AsyncIterable<Uint8Array | string>) {
    this.source = iterable[Symbol.asyncIterator]();
    this.readSource();
  }

  get canReplay(): boolean {
    return this.log.canReplay && !this.hasFailed;
  }

  /** The body from its start. A stream that was opened earlier gets nothing more. */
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

  /** Lets the source free what it holds, once no attempt will read on. */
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
        // A copy, since a source may fill the same buffer again.
        const chunk = Buffer.from(value as Uint8Array);
        this.log.write(chunk, chunk.length, () => this.readSource());
      })
      .catch((error: unknown) => {
        this.hasFailed = true;
        this.log.write({ error }, 0);
      });
  }
}
