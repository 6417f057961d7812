import { SourceUnavailableError } from '../../sources/config-errors.js';

export const MAX_ANSWER_BYTES = 16 * 1024 * 1024;
const CHARACTERS_PER_CHUNK = 32 * 1024;

export function answerTooLarge(): Error {
  return new SourceUnavailableError('The answer would be larger than 16 MiB.');
}

/** Joins the pieces of an answer. They are encoded as they come, so that no single step takes long. */
export class TextBuilder {
  private readonly chunks: Buffer[] = [];
  private pending: string = '';
  private bytes: number = 0;

  add(piece: string | Buffer): void {
    if (typeof piece === 'string') this.pending += piece;
    if (typeof piece !== 'string' || this.pending.length > CHARACTERS_PER_CHUNK) this.flush();
    if (typeof piece !== 'string') this.push(piece);
  }

  finish(): Buffer {
    this.flush();
    // The result is cached. A small buffer from Node's shared pool would keep the whole pool alive.
    const whole = Buffer.allocUnsafeSlow(this.bytes);
    let at = 0;
    for (const chunk of this.chunks) at += chunk.copy(whole, at);
    return whole;
  }

  private flush(): void {
    this.push(Buffer.from(this.pending));
    this.pending = '';
  }

  private push(chunk: Buffer): void {
    this.bytes += chunk.length;
    if (this.bytes > MAX_ANSWER_BYTES) throw answerTooLarge();
    this.chunks.push(chunk);
  }
}
