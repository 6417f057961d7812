import { Key, Settings, ValidatedBy } from '#config';
import { isValidName } from '#protocol';
import { probeRules } from './probe-rules.js';

const MAX_TARGETS = 1000;

@ValidatedBy(probeRules)
export class ServiceProbeSettings {
  @Key.list('Each as `host:port`. It is listed for as long as it passes the check.')
  targets: string[] = [];

  @Key.text(
    'Makes the check a GET of this path, which must answer 2xx. By default it opens a TCP connection.',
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
