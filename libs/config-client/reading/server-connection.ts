import {
  type IncomingMessage,
  request as httpRequest,
  validateHeaderName,
  validateHeaderValue,
} from 'node:http';
import { request as httpsRequest } from 'node:https';
import {
  abortAfter,
  type CurrentTls,
  messageOf,
  reloadingTls,
  TimeoutError,
  timerDelay,
  untraced,
  withDeadline,
} from '#common';
import type { Configuration } from '#config';
import { type ConfigClientSettings, ConfigTlsSettings } from '../settings/config-client-settings.js';
import { badStatus, noAnswer, ReadFailure } from './read-failure.js';
import type { Login, ServerAddress } from './server-address.js';

const MAX_ANSWER_MIB = 32;
const MAX_REDIRECTS = 5;
const REDIRECTS = new Set([301, 302, 303, 307, 308]);

type Headers = Readonly<Record<string, string>>;

/** Makes requests to one Config Server, each on a connection of its own, so that there is nothing to close. */
export class ServerConnection {
  readonly url: string;
  /** The login and the user's own headers, which are sent to the server's origin and to no other. */
  readonly #secretHeaders: Headers;
  readonly #tls: CurrentTls | undefined;
  private readonly connectTimeoutMs: number;
  private readonly readTimeoutMs: number;

  constructor({ url, login }: ServerAddress, settings: ConfigClientSettings, tls: CurrentTls | undefined) {
    this.url = url;
    this.#secretHeaders = secretHeadersOf(settings, login);
    this.#tls = tls;
    this.connectTimeoutMs = settings.requestConnectTimeout;
    this.readTimeoutMs = settings.requestReadTimeout;
  }

  /** Resolves with a whole response that has the status 200, and otherwise rejects with a `ReadFailure`. */
  async read(
    url: string,
    headers: Headers,
    outer?: AbortSignal,
    background: boolean = false,
  ): Promise<{ head: IncomingMessage; text: string }> {
    // The read timeout limits each silence. This limit also ends an answer that trickles in for ever.
    const wholeMs = this.connectTimeoutMs + 3 * (this.readTimeoutMs || Infinity);
    const work = async (signal: AbortSignal): Promise<{ head: IncomingMessage; text: string }> => {
      const head = await this.follow(new URL(url), headers, signal, background);
      try {
        if (head.statusCode !== 200) throw badStatus(head.statusCode ?? 0);
        return { head, text: await textOf(head) };
      } finally {
        head.destroy();
      }
    };
    return withDeadline(wholeMs, work, outer, { ref: !background }).catch((error: unknown) => {
      outer?.throwIfAborted();
      throw noAnswer(error);
    });
  }

  /** Resolves with the head of an event stream, whose silences are left to the caller to judge. */
  async open(url: string, signal: AbortSignal): Promise<IncomingMessage> {
    const response = await this.follow(new URL(url), { accept: 'text/event-stream' }, signal, true);
    response.socket.setTimeout(0);
    return response;
  }

  /** A request in the `background` does not keep the process alive. */
  private async follow(
    first: URL,
    headers: Headers,
    signal: AbortSignal,
    background: boolean,
  ): Promise<IncomingMessage> {
    let url = first;
    let trusted = true;
    for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
      const all = { 'user-agent': 'nest-muster', ...(trusted && this.#secretHeaders), ...headers };
      const response = await this.get(url, all, signal, background);
      const { location } = response.headers;
      if (!REDIRECTS.has(response.statusCode ?? 0) || location === undefined) return response;
      response.destroy();
      const next = URL.canParse(location, url.href) ? new URL(location, url) : undefined;
      if (!next || (next.protocol !== 'https:' && next.protocol !== url.protocol))
        throw new ReadFailure('bad-answer', 'redirected to an address that is invalid or less secure');
      trusted &&= next.origin === url.origin;
      url = next;
    }
    throw new ReadFailure('bad-answer', `redirected more than ${MAX_REDIRECTS} times`);
  }

  private get(
    url: URL,
    headers: Headers,
    signal: AbortSignal,
    background: boolean,
  ): Promise<IncomingMessage> {
    const isSecure = url.protocol === 'https:';
    const options = { headers, signal, agent: false, ...(isSecure && this.#tls?.()) };
    const outgoing = untraced(() => (isSecure ? httpsRequest : httpRequest)(url, options));
    let response: IncomingMessage | undefined;
    const abort = (error: Error): unknown => (response ?? outgoing).destroy(error);
    const connecting = abortAfter(this.connectTimeoutMs || Infinity, { abort });
    outgoing.once('close', () => clearTimeout(connecting));
    if (background) {
      connecting.unref();
      outgoing.once('socket', (socket) => socket.unref());
    }
    outgoing.once('socket', (socket) =>
      socket.once(isSecure ? 'secureConnect' : 'connect', () => {
        clearTimeout(connecting);
        socket.setTimeout(timerDelay(this.readTimeoutMs));
        socket.on('timeout', () => abort(new TimeoutError(this.readTimeoutMs)));
      }),
    );
    return new Promise((resolve, reject) => {
      outgoing
        .on('error', reject)
        .once('response', (incoming) => {
          // Whoever reads the body gets its error. Until then, this listener keeps the error from ending the process.
          response = incoming.on('error', () => undefined);
          resolve(response);
        })
        .end();
    });
  }
}

/** Loads the stores of `spring.cloud.config.tls`. Throws a `ReadFailure` if one is unusable. */
export function tlsOf(configuration: Configuration): CurrentTls | undefined {
  const tls = configuration.bind(ConfigTlsSettings);
  if (!tls.enabled) return undefined;
  const store = (
    name: string,
    location?: string,
    password?: string,
  ): { key: string; location: string | undefined; password?: string } => ({
    key: `spring.cloud.config.tls.${name}`,
    location,
    password,
  });
  const keyStore = {
    ...store('key-store', tls.keyStore, tls.keyStorePassword),
    keyPassword: tls.keyPassword,
  };
  try {
    return reloadingTls(
      { keyStore, trustStore: store('trust-store', tls.trustStore, tls.trustStorePassword) },
      undefined,
    );
  } catch (error) {
    throw new ReadFailure('settings', messageOf(error));
  }
}

function secretHeadersOf({ headers, token }: ConfigClientSettings, login: Login | undefined): Headers {
  const entries = Object.entries({ ...headers, ...(token && { 'x-config-token': token }) });
  const all = Object.fromEntries(entries.map(([name, value]) => [name.toLowerCase(), value.trim()]));
  try {
    for (const [name, value] of Object.entries(all)) {
      validateHeaderName(name);
      validateHeaderValue(name, value);
    }
  } catch {
    throw new ReadFailure(
      'settings',
      'spring.cloud.config.headers or token has a character that a header cannot hold',
    );
  }
  if (!login) return all;
  if (all.authorization !== undefined)
    throw new ReadFailure(
      'settings',
      'it has both a password and spring.cloud.config.headers.authorization; remove one',
    );
  return {
    ...all,
    authorization: `Basic ${Buffer.from(`${login.username}:${login.password}`).toString('base64')}`,
  };
}

async function textOf(response: IncomingMessage): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of response as AsyncIterable<Buffer>) {
    size += chunk.length;
    if (size > MAX_ANSWER_MIB * 2 ** 20)
      throw new ReadFailure('bad-answer', `answered with more than ${MAX_ANSWER_MIB} MiB`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks).toString();
}
