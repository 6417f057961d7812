import { PassThrough, type Readable } from 'node:stream';
import { promisify } from 'node:util';
import type { InternalAxiosRequestConfig } from 'axios';
import { followSignal } from '#common';
import { StreamedBody } from '../http/streamed-body.js';
import { axiosOf } from './axios-copy.js';

/** A form of the `form-data` package, which is a stream that knows its headers. */
interface Form {
  getHeaders(): Record<string, string>;
  getLength(done: (error: Error | null, length: number) => void): void;
}

export function isStream(data: unknown): data is Readable {
  return typeof (data as Partial<Readable> | null | undefined)?.pipe === 'function';
}

/**
 * Wraps the stream in `config.data` so that it can be replayed. Axios will then see a plain stream and no longer
 * recognise a `form-data` form, so this also sets the headers that axios would set for a form.
 */
export async function streamedBodyOf(config: InternalAxiosRequestConfig): Promise<StreamedBody> {
  const { data, headers, formDataHeaderPolicy } = config;
  const axios = axiosOf(config);
  const source = data as Readable & Partial<Form>;
  // The source is piped into a modern stream, because old-style streams, such as a form, cannot be iterated.
  const copy = new PassThrough().on('error', () => {});
  let hasEnded = false;
  source
    .once('end', () => {
      hasEnded = true;
    })
    .once('error', (error) => copy.destroy(error))
    .once('close', () => {
      if (!hasEnded) copy.destroy(new axios.CanceledError('Request stream has been aborted'));
    });
  if (source.getHeaders && source.getLength) {
    // Axios sets User-Agent before a form's headers, so doing the same here keeps the headers in the same order.
    headers.set('User-Agent', `axios/${axios.VERSION}`, false);
    for (const [name, value] of Object.entries(source.getHeaders()))
      if (formDataHeaderPolicy !== 'content-only' || /^content-(type|length)$/i.test(name))
        headers.set(name, value);
    const length = await promisify(source.getLength.bind(source))().catch(() => NaN);
    if (length >= 0 && !headers.hasContentLength()) headers.setContentLength(length);
  }
  source.pipe(copy);
  // A form closes its files only once it has been read to its end. So when the upload is given up, the rest of
  // the form is read and dropped, as it is with plain axios.
  if (!source.unpipe) {
    copy.once('close', () => {
      if (!hasEnded) source.resume?.();
    });
  }
  return new StreamedBody(copy);
}

/**
 * Returns one `AbortSignal` that follows every way to cancel an axios request: a native signal, a polyfilled signal or
 * a `CancelToken`. Call `stopListening` when the call has ended.
 */
export function signalOf({ signal, cancelToken }: InternalAxiosRequestConfig): {
  signal: AbortSignal | undefined;
  stopListening(): void;
} {
  if (!cancelToken && (!signal || signal instanceof AbortSignal)) return { signal, stopListening: () => {} };
  const controller = new AbortController();
  const abort = (): void => controller.abort(cancelToken?.reason);
  // `stopListening` does not stop `controller` from following `signal`, since the signal may still have to abort a
  // streamed response. For a token, axios does that itself.
  if (signal?.aborted || signal?.addEventListener) followSignal(signal as AbortSignal, controller);
  cancelToken?.subscribe(abort);
  return { signal: controller.signal, stopListening: () => cancelToken?.unsubscribe(abort) };
}
