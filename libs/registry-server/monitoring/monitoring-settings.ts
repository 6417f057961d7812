import { Key, type KeyGroup, noEffect, Settings } from '#config';
import { checkPath } from '../settings/http-settings.js';

@Settings('')
export class ActuatorSettings {
  @Key.text('The path below which health, info and metrics are served.', {
    name: 'management.endpoints.web.base-path',
    check: checkPath,
  })
  basePath: string = '/actuator';

  @Key.boolean(
    'Whether the metrics include `eureka_server_instances`, which has series for each application.',
    {
      name: 'eureka.server.metrics.enabled',
    },
  )
  perApplication: boolean = true;
}

/**
 * The separate port for health, info and metrics. Only the standalone server reads these keys, since a registry
 * that is embedded in an app opens no HTTP port of its own.
 */
@Settings('management.server')
export class ManagementSettings {
  @Key.integer('A second port of the standalone server, for health, info and metrics alone; -1 opens none.', {
    min: -1,
    max: 65_535,
  })
  port: number | undefined = undefined;

  @Key.text('The address that this port listens on. By default all.')
  address: string | undefined = undefined;

  @Key.text('A path in front of the endpoints on this port.', {
    normalise: (path: string) => path.replace(/^\/*/, '/'),
    check: checkPath,
  })
  basePath: string = '/';
}

/** The log levels. `false` is among them because YAML reads an unquoted `OFF` as `false`. */
const LEVELS = ['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'off', 'false'] as const;
const FORMATS = ['ecs', 'logstash', 'gelf'] as const;

export type LogLevel = (typeof LEVELS)[number];
export type JsonLogFormat = (typeof FORMATS)[number];

/**
 * The log settings of the standalone server. A registry that is embedded in an app ignores them, and writes to
 * that app's logger.
 */
@Settings('logging')
export class LoggingSettings {
  @Key.oneOf('The least that the standalone server logs.', LEVELS, { name: 'level.root', lenient: true })
  level: LogLevel = 'info';

  @Key.oneOf('Makes each line of the standalone server JSON in this schema. By default text.', FORMATS, {
    name: 'structured.format.console',
    lenient: true,
  })
  format: JsonLogFormat | undefined = undefined;
}

export const IGNORED_MONITORING_KEYS: KeyGroup[] = [
  noEffect('logging.file', {
    name: 'the log goes to standard output',
    path: 'the log goes to standard output',
  }),
];
