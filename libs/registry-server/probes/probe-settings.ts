import { Key, Settings } from '#config';
import { isValidName } from '#protocol';

const MAX_TARGETS = 1000;
const TARGET = /^(?:\[([\da-f:.]+)\]|([\w.-]{1,253})):(\d{1,5})$/i;

export function parseTarget(text: string): { host: string; port: number } | undefined {
  const [, address, name, port] = TARGET.exec(text) ?? [];
  return Number(port) > 0 && Number(port) < 65_536
    ? { host: address ?? name!, port: Number(port) }
    : undefined;
}

export class ServiceProbeSettings {
  @Key.list('Each as `host:port`. It is listed for as long as it passes the check.', {
    check: (targets: string[]) =>
      targets.length > 0 && targets.every(parseTarget)
        ? undefined
        : 'it must list at least one host:port, such as db-1:5432 or [::1]:5432',
  })
  targets: string[] = [];

  @Key.text(
    'Makes the check a GET of this path, which must answer 2xx. By default it opens a TCP connection.',
    {
      check: (path: string) =>
        /^\/[!-~]*$/.test(path) ? undefined : 'it must be a percent-encoded path that starts with /',
    },
  )
  httpPath: string | undefined = undefined;

  @Key.duration('The time between two checks, and the most that one may take.', { min: 1000, max: 3_600_000 })
  interval: number = 5000;
}

@Settings('muster')
export class ProbeSettings {
  @Key.objects('Services that run no client, by name.', ServiceProbeSettings, {
    check: (probes: Record<string, ServiceProbeSettings>) => {
      if (Object.values(probes).flatMap(({ targets }) => targets).length > MAX_TARGETS)
        return `it may have at most ${MAX_TARGETS} targets`;
      return Object.keys(probes).every((app) => isValidName({ app, id: 'id' }))
        ? undefined
        : 'each name must be one that an application could have';
    },
  })
  probes: Record<string, ServiceProbeSettings> = {};
}
