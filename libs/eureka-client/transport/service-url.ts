import { unescape } from 'node:querystring';
import { printable } from '#protocol';

export class InvalidServiceUrlError extends Error {
  override readonly name = 'InvalidServiceUrlError';
}

export function basicAuthorization(username: string, password: string): string {
  return `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}`;
}

/** Where one registry node answers. Printing or serialising it never shows its credentials. */
export class ServiceUrl {
  readonly origin: string;
  /** Ends with a slash. */
  readonly path: string;
  /** Without credentials, and ending with a slash. */
  readonly href: string;
  readonly #authorization: string | undefined;

  private constructor(
    url: URL,
    authorization: string | undefined,
    /** False for a host that a redirect named: it gets no credentials. */
    private readonly trusted: boolean = true,
  ) {
    this.origin = url.origin;
    this.path = url.pathname.replace(/\/*$/, '/');
    this.href = this.origin + this.path;
    this.#authorization = authorization;
  }

  /** Credentials reach up to the last `@` and are percent-decoded once, so any password can be written. */
  static parse(text: string): ServiceUrl {
    const [, scheme = '', userInfo, rest = ''] = /^([a-z]+:\/\/)?(?:(.*)@)?(.*)$/is.exec(text.trim()) ?? [];
    const address = scheme + rest;
    if (!/^https?:\/\/[^\s,?#/][^\s,?#]*$/i.test(address) || !URL.canParse(address)) {
      // Without an `@`, what follows a colon may still be a password.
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

  /** The `Authorization` header for this node: the URL's own credentials, else `fallback`. */
  authorization(fallback?: string): string | undefined {
    return this.trusted ? (this.#authorization ?? fallback) : undefined;
  }

  /** Credentials follow a redirect only within the origin, or to HTTPS on the same host. */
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
