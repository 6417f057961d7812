import { Readable } from 'node:stream';
import { StreamedBody } from './streamed-body.js';

/** The members of `RequestInit` that a `Request` has too, apart from its body. */
const REQUEST_OPTIONS = [
  'cache',
  'credentials',
  'headers',
  'integrity',
  'keepalive',
  'method',
  'mode',
  'redirect',
  'referrer',
  'referrerPolicy',
  'signal',
];
const CREDENTIAL_HEADERS = ['authorization', 'proxy-authorization', 'cookie', 'host'];
const BODY_HEADERS = [
  'content-encoding',
  'content-language',
  'content-length',
  'content-location',
  'content-type',
];

/** The arguments of a `fetch`, in a form that can be sent more than once. */
export class OutgoingRequest {
  readonly method: string;
  readonly headers: Headers;

  private constructor(
    readonly init: RequestInit,
    readonly stream: StreamedBody | undefined,
  ) {
    this.method = (init.method ?? 'GET').toUpperCase();
    this.headers = new Headers(init.headers);
  }

  /**
   * Captures the arguments of a `fetch`. Like `fetch`, it copies them at once, so the caller may change them
   * afterwards.
   */
  static of(init: RequestInit, input?: Request): OutgoingRequest {
    const { body, dispatcher } = init;
    const inherited = optionsOf(input);
    const own = optionsOf(init);
    // By the Fetch standard, a request that is changed in any way loses its referrer.
    if (input && (body !== undefined || Object.keys(own).length > 0)) {
      delete inherited.referrer;
      delete inherited.referrerPolicy;
    }
    // If the value is not a real AbortSignal, constructing a Request throws the same error that `fetch` would.
    if (own.signal && !(own.signal instanceof AbortSignal)) new Request('data:,', { signal: own.signal });
    const all = Object.assign({}, init, inherited, own, { dispatcher, body: copyOf(body) });
    return new OutgoingRequest(all, isUnreadStream(body) ? new StreamedBody(body) : undefined);
  }

  static async ofRequest(input: Request, init: RequestInit): Promise<OutgoingRequest> {
    const request = OutgoingRequest.of(init, input);
    if (request.init.body || request.init.body === '' || !input.body) return request;
    return OutgoingRequest.of({ ...request.init, headers: request.headers, body: await bodyOf(input) });
  }

  /**
   * Returns the `init` for one attempt. This method and `of` use `Object.assign`, because it is much faster than an
   * object literal with spreads, and they run for every call.
   */
  open(headers: Headers, signal: AbortSignal): RequestInit {
    const { init, method, stream } = this;
    const body: RequestInit | undefined = stream && { body: stream.open(), duplex: 'half' };
    return Object.assign({}, init, body, { method, headers, signal });
  }

  /** The request that a redirect leads to, by the rules of the Fetch standard. */
  redirected(method: string, keepsCredentials: boolean): OutgoingRequest {
    const headers = new Headers(this.headers);
    if (!keepsCredentials) for (const name of CREDENTIAL_HEADERS) headers.delete(name);
    if (method === this.method) return new OutgoingRequest({ ...this.init, headers }, this.stream);
    for (const name of BODY_HEADERS) headers.delete(name);
    return new OutgoingRequest({ ...this.init, headers, method, body: undefined }, undefined);
  }
}

/**
 * Copies the options that are set on a `Request` or an `init`. Each is read by name, because a spread would miss the
 * getters that a `Request` inherits. Undefined values are left out, so that they override nothing in a merge.
 */
function optionsOf(source: object | undefined): RequestInit {
  const options: Record<string, unknown> = {};
  for (const name of source ? REQUEST_OPTIONS : []) {
    const value: unknown = Reflect.get(source!, name);
    if (value !== undefined) options[name] = value;
  }
  return options;
}

/**
 * Takes the body out of a `Request`. A streamed body stays a stream. Any other becomes a Blob, so that it is still sent
 * with a `Content-Length`, which some servers require. `slice` removes the Blob's type, so that it adds no
 * `Content-Type`. A Buffer would not do, since Node 20 cannot send one again after a redirect.
 */
function bodyOf(input: Request): Promise<Blob> | Request['body'] {
  try {
    // The Fetch standard has no way to ask whether a body is a stream, but it throws for a streamed body in the mode
    // `no-cors`.
    return new Request(input, {
      method: 'POST',
      mode: 'no-cors',
      cache: 'default',
    } as RequestInit)
      .blob()
      .then((blob) => blob.slice());
  } catch {
    return input.body;
  }
}

function copyOf(body: RequestInit['body']): RequestInit['body'] {
  if (typeof body !== 'object' || body === null) return body;
  if (ArrayBuffer.isView(body)) return new Uint8Array(body.buffer, body.byteOffset, body.byteLength).slice();
  if (body instanceof ArrayBuffer) return body.slice(0);
  if (body instanceof URLSearchParams) return new URLSearchParams(body);
  if (!(body instanceof FormData)) return body;
  const copy = new FormData();
  for (const [name, value] of body) copy.append(name, value);
  return copy;
}

/**
 * Whether the body is a stream that nobody has begun to read. A used stream is passed on as it is, so that `fetch`
 * rejects it with its own error.
 */
function isUnreadStream(body: unknown): body is AsyncIterable<Uint8Array | string> {
  if (typeof body !== 'object' || body === null || !(Symbol.asyncIterator in body)) return false;
  return !Readable.isDisturbed(body as Readable) && !(body as Partial<ReadableStream>).locked;
}
