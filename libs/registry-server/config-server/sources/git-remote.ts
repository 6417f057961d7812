import { resolve } from 'node:path';
import { decoded, filePathOf } from './folder-location.js';
import type { RepositorySettings } from './git-settings.js';

/** Where a repository is, with its login taken out of the URI. */
export interface Remote {
  readonly protocol: 'http' | 'https' | 'ssh' | 'git' | 'file';
  /** What `git` is given. It has no password, and never begins with a dash. */
  readonly url: string;
  /** What the names of property sources begin with. */
  readonly shown: string;
  readonly login?: { readonly username: string; readonly password: string };
}

/** Returns the remote that the settings name, or the reason why it cannot be used. The reason quotes no setting. */
export function remoteOf(settings: RepositorySettings, cwd: string): Remote | string {
  const uri = settings.uri?.replace(/(?<=[^/:])\/+$/, '');
  if (!uri) return 'it has no uri';
  if (/\{(application|profile|label)\}/.test(uri))
    return 'placeholders in a uri are not supported, so list each repository under repos';
  if (/\p{Cc}/u.test(uri + (settings.username ?? '') + (settings.password ?? '')))
    return 'its uri, username or password has a line break or another control character';
  if ((settings.hostKey === undefined) !== (settings.hostKeyAlgorithm === undefined))
    return 'host-key and host-key-algorithm must be set together';
  if (Object.values(settings.proxy).some(({ host }) => host === undefined)) return 'its proxy has no host';

  if (/^(file:|[./]|[a-z]:[\\/])/i.test(uri) || !uri.includes(':'))
    return { protocol: 'file', url: resolve(cwd, filePathOf(uri)), shown: uri };
  if (/^(\w[\w.+-]*@)?\w[\w.-]*:(?!:|\/\/|-)[^@]+$/.test(uri))
    return { protocol: 'ssh', url: uri, shown: uri };
  return (
    remoteAt(uri, settings) ?? 'its uri must be an https:, http:, ssh:, git: or file: URI, or user@host:path'
  );
}

/** Returns the remote of an `http:` or `https:` URI, even if the URI cannot be served because it has placeholders. */
export function httpRemoteOf(settings: RepositorySettings): Remote | undefined {
  const remote = remoteAt(settings.uri ?? '', settings);
  return remote?.protocol.startsWith('http') ? remote : undefined;
}

/** Fills in what a remote's login lacks from that of `main`, if both have one origin and it names no other user. */
export function withLoginOf(main: Remote | undefined, remote: Remote): Remote {
  if (!main?.login || remote.protocol !== main.protocol) return remote;
  if (new URL(remote.url).origin !== new URL(main.url).origin) return remote;
  const username = remote.login?.username || main.login.username;
  if (username !== main.login.username) return remote;
  // A name without a password may itself be a token, which is not lent to a remote that has its own.
  if (remote.login?.password && !main.login.password) return remote;
  return { ...remote, login: { username, password: remote.login?.password || main.login.password } };
}

function remoteAt(uri: string, settings: RepositorySettings): Remote | undefined {
  const [, scheme, userInfo = '', place = ''] =
    /^(https?|ssh|git):\/\/(?:([^/]*)@)?([\w[].*)$/i.exec(uri) ?? [];
  if (scheme === undefined || !URL.canParse(`${scheme}://${place}`)) return undefined;
  const protocol = scheme.toLowerCase() as Remote['protocol'];
  const [name = '', ...rest] = userInfo.split(':');
  const url = `${protocol}://${place}`;
  // A query may hold a token, and every client sees the names of its property sources.
  const shown = url.replace(/\?.*/, '');
  if (protocol === 'git') return { protocol, url, shown };
  if (protocol === 'ssh') {
    if (name.startsWith('-')) return undefined;
    return { protocol, url: name ? `ssh://${name}@${place}` : url, shown };
  }
  const username = settings.username ?? decoded(name);
  const password = settings.password ?? decoded(rest.join(':'));
  if (/\p{Cc}/u.test(username + password)) return undefined;
  return { protocol, url, shown, ...(username || password ? { login: { username, password } } : {}) };
}
