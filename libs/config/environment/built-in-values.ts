import { randomBytes, randomUUID } from 'node:crypto';
import { EOL, homedir, hostname, release, tmpdir, type, userInfo } from 'node:os';
import { delimiter, sep } from 'node:path';
import { relaxed } from '../properties/key-names.js';

/** A JVM's standard properties, but for those that describe Java itself. */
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

/** Values that Spring supplies by itself. They beat a placeholder's default. */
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

/** A container's user often has no name, and Java then says `?`. */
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

/** Values for names that Eureka's users refer to without setting them. A placeholder's default beats these. */
export function lastResortValue(name: string, ipAddress: () => string): string | undefined {
  switch (relaxed(name)) {
    case 'eurekainstancehostname':
      return hostname();
    case 'eurekainstanceipaddress':
      return ipAddress();
    case 'eurekahostname':
      // Eureka's own marker in an instance's URLs, which the client fills in when it registers.
      return '${eureka.hostname}';
    case 'springapplicationinstanceid':
      return randomValue('value');
    default:
      return undefined;
  }
}

/** `value`, `uuid`, `int`, `long`, and ranges such as `int(10)` or `int[1024,65536]`, whose end is excluded. */
function randomValue(kind: string): string | undefined {
  if (kind === 'uuid') return randomUUID();
  if (kind === 'int') return String(randomBytes(4).readInt32BE());
  if (kind === 'long') return String(randomBytes(8).readBigInt64BE());
  if (!/^(int|long)/.test(kind)) return randomBytes(16).toString('hex');

  const [, from = '0', to] = /^(?:int|long)[([]\s*(?:(-?\d+)\s*,\s*)?(-?\d+)\s*[)\]]$/.exec(kind) ?? [];
  if (to === undefined || BigInt(to) <= BigInt(from)) return undefined;
  return String(BigInt(from) + (randomBytes(8).readBigUInt64BE() % (BigInt(to) - BigInt(from))));
}
