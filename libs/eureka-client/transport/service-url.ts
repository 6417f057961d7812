import { unescape } from 'node:querystring';
import { printable } from '#protocol';

export class InvalidServiceUrlError extends Error {
  override readonly name = 'InvalidServiceUrlError';
}

export function basicAuthorization(username: string, password: string): string {
  return `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}`;
}

/**
 * The base URL of one registry node, such as `http://host:8761/eureka/`. Printing or serialising it never shows its
 * credentials.
 */
export class ServiceUrl {
  readonly origin: string;
  /** The URL's path, which always ends with a slash. */
  readonly path: string;
  /** The whole URL without its credentials. It always ends with a slash. */
  readonly href: string;
  readonly #authorization: string | undefined;

  private constructor(
    url: URL,
    authorization: string | undefined,
    /** False for a node that a redirect has named and that must not be sent any credentials. See `redirectedTo`. */
    private readonly trusted: boolean = true,
  ) {
    this.origin = url.origin;
    this.path = url.pathname.replace(/\/*$/, '/');
    this.href = this.origin + this.path;
    this.#authorization = authorization;
  }

  /**
   * Parses one URL. Everything between the scheme and the last `@` is taken as `user:password` and percent-decoded
   * once, so a password may contain any character, including `@`.
   */
  static parse(text: string): ServiceUrl {
    const [, scheme = '', userInfo, rest = ''] = /^([a-z]+:\/\/)?(?:(.*)@)?(.*)$/is.exec(text.trim()) ?? [];
    const address = scheme + rest;
    if (!/^https?:\/\/[^\s,?#/][^\s,?#]*$/i.test(address) || !URL.canParse(address)) {
      // The user may have forgotten the `@`, so whatever follows a colon is hidden in the message unless it is a port
      // number. It could be a password.
      const shown = scheme + rest.replace(/:(?!\d+(?:[/,]|$))[^/]+/, ':…');
      throw new InvalidServiceUrlError(
        `"${printable(shown)}" is not a registry URL. Write it like http://host:8761/eureka/, with commas between several.`,
      );
    }
    if (!userInfo) return new ServiceUrl(new URL(address), undefined);
    const [username = '', ...password] = userInfo.split(':');
    return new ServiceUrl(
      new URL(address),
      basicAuthorization(unescape(username), unescape(password.join(':'))),
    );
  }

  /** Parses a comma-separated list. A comma inside a password does not split it. */
  static parseList(text: string): ServiceUrl[] {
    return text
      .replace(/^[\s,]+|[\s,]+$/g, '')
      .split(/,[\s,]*(?=[a-z]+:\/\/)/i)
      .filter(Boolean)
      .map((url) => ServiceUrl.parse(url));
  }

  /**
   * Returns the `Authorization` header for this node: the credentials in the URL, or else `fallback`. Returns
   * `undefined` if the node was reached by a redirect that credentials may not follow.
   */
  authorization(fallback?: string): string | undefined {
    return this.trusted ? (this.#authorization ?? fallback) : undefined;
  }

  /**
   * Returns the node that a redirect from this one leads to. It keeps the credentials only if it has the same origin,
   * or is the same host with HTTPS in place of HTTP.
   */
  redirectedTo(target: URL): ServiceUrl {
    const from = new URL(this.origin);
    const upgraded =
      from.protocol === 'http:' && target.protocol === 'https:' && from.hostname === target.hostname;
    return new ServiceUrl(
      target,
      this.#authorization,
      this.trusted && (upgraded || target.origin === this.origin),
    );
  }

  toString(): string {
    return this.href;
  }

  toJSON(): string {
    return this.href;
  }
}
