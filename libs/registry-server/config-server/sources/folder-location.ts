import { isAbsolute, posix, relative, resolve, sep } from 'node:path';

/** One entry of `search-locations`, divided at the first folder whose name has a placeholder or a wildcard. */
export interface FolderLocation {
  /** The absolute path of the part that is the same for every request. Nothing outside it is served. */
  readonly root: string;
  /** The rest, such as `{application}/{profile}`. It may be empty. */
  readonly pattern: string;
  readonly optional: boolean;
  readonly onClassPath: boolean;
  /** The root as Spring writes it in the name of a property source. It is empty or ends with a slash. */
  readonly shownRoot: string;
  /** The root as the settings write it, with its prefixes. */
  readonly writtenRoot: string;
  /** The folder from which relative paths in the settings are taken. */
  readonly cwd: string;
}

/** Returns the location, or the reason why it cannot be served. The reason does not quote the location. */
export function parseLocation(written: string, cwd: string): FolderLocation | string {
  const [, optional, scheme] = /^(optional:)?(?:([a-z][a-z\d+.*-]+):)?/i.exec(written)!;
  if (scheme !== undefined && scheme !== 'file' && scheme !== 'classpath')
    return `a search location must be a file: or classpath: folder, and not ${scheme}:`;
  const text = `${written.replaceAll('\\', '/').replace(/\/$/, '')}/`;
  const variable = text.search(/[{*]/);
  const prefixEnd = (optional?.length ?? 0) + (scheme ? scheme.length + 1 : 0);
  const rootEnd = variable < 0 ? text.length : Math.max(prefixEnd, text.lastIndexOf('/', variable) + 1);
  const pattern = text.slice(rootEnd, -1);
  if (pattern.split('/').includes('..')) return 'a search location has .. after a placeholder or wildcard';

  const writtenRoot = text.slice(0, rootEnd);
  const onClassPath = scheme === 'classpath';
  // Node has no class path, so a `classpath:` location is looked for in the working directory.
  const path = onClassPath
    ? writtenRoot.slice(prefixEnd).replace(/^\/+/, '')
    : filePathOf(writtenRoot.slice(optional?.length ?? 0));
  const shownRoot = posix.normalize(path || './').replace(/^\.\/$/, '');
  return {
    root: resolve(cwd, path),
    pattern,
    optional: !!optional,
    onClassPath,
    shownRoot,
    writtenRoot,
    cwd,
  };
}

/**
 * Returns the path from a location's root to a `file:` or `classpath:` address or an absolute path, if that lies within
 * the root. A slash at the end is kept.
 */
export function pathWithin({ root, cwd, onClassPath }: FolderLocation, address: string): string | undefined {
  const isClassPath = onClassPath && address.startsWith('classpath:');
  if (!isClassPath && !address.startsWith('file:') && !isAbsolute(address)) return undefined;
  const named = isClassPath ? address.replace(/^classpath:\/*/, '') : filePathOf(address);
  const path = relative(root, resolve(cwd, named)).replaceAll(sep, '/');
  if (/^\.\.(\/|$)/.test(path) || isAbsolute(path)) return undefined;
  return path !== '' && address.endsWith('/') ? `${path}/` : path;
}

/** Returns the path in `file:path`, `file://path` or a plain path. */
export function filePathOf(location: string): string {
  if (!/^file:/i.test(location)) return location;
  const path = decoded(location.replace(/^file:(\/\/(localhost(?=\/))?)?/i, ''));
  return process.platform === 'win32' ? path.replace(/^\/(?=[a-z]:)/i, '') : path;
}

/** Undoes percent-encoding, unless the text has a `%` that is not part of an escape. */
export function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
