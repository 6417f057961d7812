import { randomBytes, randomUUID } from 'node:crypto';
import { hostname } from 'node:os';
import { relaxed } from './key-names.js';

/** Values that Spring supplies by itself. They beat a placeholder's default. */
export function builtInValue(name: string, ipAddress: () => string): string | undefined {
  if (name.startsWith('random.')) return randomValue(name.slice('random.'.length));
  switch (relaxed(name)) {
    case 'springcloudclienthostname':
      return hostname();
    case 'springcloudclientipaddress':
      return ipAddress();
    case 'pid':
      return String(process.pid);
    default:
      return undefined;
  }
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
