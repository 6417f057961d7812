const MAX_KEPT_BYTES = 1024 * 1024;

/** A streamed request body that can be sent again for as long as no more than its first MiB has been read. */
export class ReplayableStream {
  /** Whether the source itself threw, which is no fault of the instance. */
  failed = false;
  private readonly source: AsyncIterator<Uint8Array | string>;
  /** Every read so far, those still pending included, so that a chunk asked for by a dead attempt is not lost. */
  private kept: Promise<Uint8Array | undefined>[] | undefined = [];
  private bytesRead = 0;
  private latest: object | undefined;

  constructor(source: AsyncIterable<Uint8Array | string>) {
    this.source = source[Symbol.asyncIterator]();
  }

  canReplay(): boolean {
    return this.kept !== undefined && !this.failed;
  }

  /** The body from its start. Streams opened earlier fail from now on. */
  open(): ReadableStream<Uint8Array> {
    const backlog = this.kept?.slice();
    if (!backlog) throw new TypeError('The streamed request body is too long to be sent again.');
    const token = (this.latest = {});
    const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
      if (token !== this.latest) throw new Error('Another attempt has taken over the request body.');
      const chunk = await (backlog.shift() ?? this.read());
      if (chunk) controller.enqueue(chunk);
      else controller.close();
    };
    return new ReadableStream({ pull }, { highWaterMark: 0 });
  }

  /** Lets the source free what it holds, once no attempt will read on. */
  release(): void {
    this.latest = undefined;
    this.source.return?.().catch(() => {});
  }

  private read(): Promise<Uint8Array | undefined> {
    const reading = this.source.next().then(
      ({ done, value }) => {
        if (done) return undefined;
        const chunk = typeof value === 'string' ? Buffer.from(value) : value;
        this.bytesRead += chunk.byteLength;
        if (this.bytesRead > MAX_KEPT_BYTES) this.kept = undefined;
        return chunk;
      },
      (error: unknown) => {
        this.failed = true;
        throw error;
      },
    );
    this.kept?.push(reading);
    return reading;
  }
}
