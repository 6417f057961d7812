const MAX_READ_AHEAD_BYTES = 1024 * 1024;
const HEAD_MEMBERS = new Set([
  'constructor',
  'headers',
  'ok',
  'redirected',
  'status',
  'statusText',
  'type',
  'url',
]);
const BODY = Symbol('body');
const decoder = new TextDecoder();
let bodyMembers: PropertyDescriptorMap | undefined;

type BufferedResponse = Response & { readonly [BODY]: BufferedBody };

/**
 * Reads a short body of declared length before the response is handed over, so that an instance that dies
 * halfway through it fails the attempt, which can be retried. Any other body may be a stream and is left alone.
 */
export async function readAhead(response: Response): Promise<Response> {
  const { body, headers } = response;
  const length = Number(headers.get('content-length') ?? Infinity);
  if (!body || !response.ok || !(length <= MAX_READ_AHEAD_BYTES) || headers.has('content-encoding'))
    return response;
  // `arrayBuffer()` would add a fifth to the cost of a call.
  const chunks: Uint8Array[] = [];
  const reader = (body as ReadableStream<Uint8Array>).getReader();
  for (let next = await reader.read(); !next.done; next = await reader.read()) chunks.push(next.value);
  const value = new BufferedBody(response, chunks.length === 1 ? chunks[0]! : Buffer.concat(chunks));
  Object.defineProperty(response, BODY, { value, configurable: true });
  return Object.defineProperties(response, (bodyMembers ??= membersForBody()));
}

/** A body that was read ahead. A new stream costs a fifth of a call, so `text()` and `json()` do without one. */
class BufferedBody {
  private copy: Response | undefined;
  private wasRead = false;
  private readonly received: Headers;
  private editable: Headers | undefined;

  constructor(
    private readonly original: Response,
    private readonly bytes: Uint8Array,
  ) {
    this.received = original.headers;
  }

  /** Callers may edit these, unlike those that `fetch` gives. */
  get headers(): Headers {
    return (this.editable ??= new Headers(this.received));
  }

  /** A response that streams the body, and is used if the body is. */
  get streamed(): Response {
    if (this.copy) return this.copy;
    this.copy = this.responseWith(this.bytes);
    if (this.wasRead) void this.copy.arrayBuffer();
    return this.copy;
  }

  async text(): Promise<string> {
    if (this.copy || this.wasRead) return this.streamed.text();
    this.wasRead = true;
    return decoder.decode(this.bytes);
  }

  /** The headers of `streamed` lack the edits that were made after it. */
  clone(): Response {
    return this.responseWith(this.streamed.clone().body);
  }

  private responseWith(body: Uint8Array | Response['body']): Response {
    const { headers, status, statusText, type, url } = this.original;
    return withProperties(new Response(body, { status, headers }), { statusText, type, url });
  }
}

/** Replace the members of a response that need its own stream, which is spent. Made late: naming `Response` loads undici. */
function membersForBody(): PropertyDescriptorMap {
  const inherited = Object.entries(Object.getOwnPropertyDescriptors(Response.prototype));
  const members: PropertyDescriptorMap = {};
  for (const [name, { get }] of inherited.filter(([name]) => !HEAD_MEMBERS.has(name))) {
    const read = (body: BufferedBody): unknown => Reflect.get(body.streamed, name);
    members[name] = get ? getter(read) : method((body) => (read(body) as () => unknown).call(body.streamed));
  }
  return {
    ...members,
    headers: getter((body) => body.headers),
    clone: method((body) => body.clone()),
    text: method((body) => body.text()),
    json: method(async (body) => JSON.parse(await body.text())),
  };
}

function getter(read: (body: BufferedBody) => unknown): PropertyDescriptor {
  return { get: method(read).value, configurable: true };
}

function method(read: (body: BufferedBody) => unknown): TypedPropertyDescriptor<() => unknown> {
  function value(this: BufferedResponse): unknown {
    return read(this[BODY]);
  }
  return { value, configurable: true, writable: true };
}

/** Sets what the constructor of `Response` cannot, on the response and on its clones. */
export function withProperties(
  response: Response,
  properties: Partial<Pick<Response, 'redirected' | 'statusText' | 'type' | 'url'>>,
): Response {
  const cloneBare = response.clone.bind(response);
  const clone = (): Response => withProperties(cloneBare(), properties);
  for (const [name, value] of Object.entries({ ...properties, clone })) {
    Object.defineProperty(response, name, { value, configurable: true });
  }
  return response;
}
