import { ReplayableStream } from './replayable-stream.js';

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
  readonly stream: ReplayableStream | undefined;

  private constructor(
    readonly init: RequestInit,
    stream?: ReplayableStream,
  ) {
    this.method = (init.method ?? 'GET').toUpperCase();
    this.headers = new Headers(init.headers);
    this.stream = stream ?? (isStream(init.body) ? new ReplayableStream(init.body) : undefined);
  }

  static async from(input: string | URL | Request, init: RequestInit): Promise<OutgoingRequest> {
    if (typeof input === 'string' || !('url' in input)) return new OutgoingRequest(init);
    const { method, headers, signal, redirect } = input;
    // A Request does not tell whether its body has a known length, and some servers insist on one.
    const body = init.body ?? (input.body ? await input.arrayBuffer() : undefined);
    const given = Object.fromEntries(Object.entries(init).filter(([, value]) => value !== undefined));
    return new OutgoingRequest({ method, headers, signal, redirect, ...given, body });
  }

  withHeaders(headers: Headers): OutgoingRequest {
    return new OutgoingRequest({ ...this.init, headers }, this.stream);
  }

  /** Redirects are left to the caller, who must know which hop an error belongs to. */
  send(url: string, signal: AbortSignal | undefined): Promise<Response> {
    const { init, method, headers, stream } = this;
    const body = stream && { body: stream.open(), duplex: 'half' as const };
    return fetch(url, { ...init, ...body, method, headers, signal, redirect: 'manual' });
  }

  /** The request to make next, by the rules of the Fetch standard. */
  redirected(status: number, crossesOrigin: boolean): OutgoingRequest {
    const headers = new Headers(this.headers);
    if (crossesOrigin) for (const name of CREDENTIAL_HEADERS) headers.delete(name);
    const becomesGet = status === 303 ? this.method !== 'HEAD' : status <= 302 && this.method === 'POST';
    if (!becomesGet) return new OutgoingRequest({ ...this.init, headers }, this.stream);
    for (const name of BODY_HEADERS) headers.delete(name);
    return new OutgoingRequest({ ...this.init, headers, method: 'GET', body: undefined });
  }
}

function isStream(body: unknown): body is AsyncIterable<Uint8Array | string> {
  return typeof body === 'object' && body !== null && Symbol.asyncIterator in body;
}
