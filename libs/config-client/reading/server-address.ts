import { unescape } from 'node:querystring';
import { ReadFailure } from './read-failure.js';

export interface Login {
  readonly username: string;
  readonly password: string;
}

export interface ServerAddress {
  /** The server's base URL, with no login and no final slash. */
  readonly url: string;
  readonly login?: Login;
}

/** Splits a list of URLs at its commas. A comma inside a password does not split it. */
function urlsIn(list: string): string[] {
  return list
    .replace(/^[\s,]+|[\s,]+$/g, '')
    .split(/\s*,[\s,]*(?=[a-z]+:\/\/)/i)
    .filter(Boolean);
}

/** Takes a URL apart. Everything between the scheme and the last `@` is the login, which may hold any character. */
function partsOf(url: string): { base: string; userInfo: string; query: string } {
  const [, scheme = '', userInfo = '', rest = '', query = ''] =
    /^([a-z]+:\/\/)?(?:(.*)@)?([^?]*)\??(.*)$/is.exec(url) ?? [];
  return { base: scheme + rest, userInfo, query };
}

/** Returns the parameters of an import's address, such as `fail-fast`. As in Spring, those of the first URL count. */
export function parametersOf(address: string): URLSearchParams {
  return new URLSearchParams(partsOf(urlsIn(address)[0] ?? '').query);
}

/** Parses a list of URLs, and leaves out their parameters. `where` names the setting, for the error. */
export function parseAddresses(list: string, where: string): ServerAddress[] {
  return urlsIn(list)
    .map(partsOf)
    .filter(({ base, userInfo }) => base !== '' || userInfo !== '')
    .map(({ base, userInfo }) => {
      // The text is not quoted, because in a URL that lacks its `@` the password cannot be told from the rest.
      if (!/^https?:\/\/[^\s,#/][^\s,#]*$/i.test(base) || !URL.canParse(base))
        throw new ReadFailure(
          'settings',
          `${where} must have URLs like http://host:8888, with commas between several`,
        );
      const url = new URL(base).href.replace(/\/+$/, '');
      if (userInfo === '' || userInfo === ':') return { url };
      const [username = '', ...password] = userInfo.split(':');
      return { url, login: { username: unescape(username), password: unescape(password.join(':')) } };
    });
}
