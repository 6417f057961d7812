import { randomBytes, randomUUID } from 'node:crypto';
import { EOL, homedir, hostname, release, tmpdir, type, userInfo } from 'node:os';
import { delimiter, sep } from 'node:path';
import { relaxed } from '../properties/key-names.js';

/**
 * The standard system properties of a JVM that a placeholder may refer to, except those that describe Java itself.
 */
const SYSTEM_PROPERTIES: ReadonlyMap<string, () => string | undefined> = new Map(
  Object.entries({
    'user.name': userName,
    'user.home': homedir,
    'user.dir': () => process.cwd(),
    'user.timezone': () => Intl.DateTimeFormat().resolvedOptions().timeZone,
    'user.language': () => locale().language,
    'user.country': () => locale().region,
    'os.name': () => ({ Darwin: 'Mac OS X', Windows_NT: 'Windows' })[type()] ?? type(),
    'os.arch': () => ({ x64: 'amd64', arm64: 'aarch64' })[process.arch as string] ?? process.arch,
    'os.version': release,
    'file.separator': () => sep,
    'path.separator': () => delimiter,
    'line.separator': () => EOL,
    'file.encoding': () => 'UTF-8',
    'java.io.tmpdir': tmpdir,
  }),
);

/**
 * Returns the value of a placeholder that Spring fills in by itself, such as `${random.uuid}` or `${user.home}`.
 * Such a value takes precedence over the default in `${name:default}`.
 */
export function builtInValue(name: string, ipAddress: () => string): string | undefined {
  if (name.startsWith('random.')) return randomValue(name.slice('random.'.length));
  switch (relaxed(name)) {
    case 'springcloudclienthostname':
      return hostname();
    case 'springcloudclientipaddress':
      return ipAddress();
    case 'pid':
    case 'springapplicationpid':
      return String(process.pid);
    default:
      return SYSTEM_PROPERTIES.get(name)?.();
  }
}

/**
 * Returns the name of the process's user. In a container the user often has no name, and the result is then `?`,
 * as in Java.
 */
function userName(): string {
  try {
    return userInfo().username;
  } catch {
    return '?';
  }
}

function locale(): Intl.Locale {
  return new Intl.Locale(Intl.DateTimeFormat().resolvedOptions().locale);
}

/**
 * Returns a value for a name that Eureka's users commonly refer to in placeholders without ever setting it. It is
 * used only if the placeholder has no default of its own.
 */
export function lastResortValue(name: string, ipAddress: () => string): string | undefined {
  switch (relaxed(name)) {
    case 'eurekainstancehostname':
      return hostname();
    case 'eurekainstanceipaddress':
      return ipAddress();
    case 'eurekahostname':
      // This placeholder is kept as it is. In an instance's URLs, the client replaces it with the host name when
      // it registers.
      return '${eureka.hostname}';
    case 'springapplicationinstanceid':
      return randomValue('value');
    default:
      return undefined;
  }
}

/**
 * Returns the value of `${random.<kind>}`. The kind is `value`, `uuid`, `int`, `long`, or a range such as
 * `int(10)` or `int[1024,65536]`, whose upper end is excluded.
 */
function randomValue(kind: string): string | undefined {
  if (kind === 'uuid') return randomUUID();
  if (kind === 'int') return String(randomBytes(4).readInt32BE());
  if (kind === 'long') return String(randomBytes(8).readBigInt64BE());
  if (!/^(int|long)/.test(kind)) return randomBytes(16).toString('hex');

  const [, from = '0', to] = /^(?:int|long)[([]\s*(?:(-?\d+)\s*,\s*)?(-?\d+)\s*[)\]]$/.exec(kind) ?? [];
  if (to === undefined || BigInt(to) <= BigInt(from)) return undefined;
  return String(BigInt(from) + (randomBytes(8).readBigUInt64BE() % (BigInt(to) - BigInt(from))));
}
