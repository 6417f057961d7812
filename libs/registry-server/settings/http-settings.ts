import { Key, Settings } from '#config';

export function checkPath(path: string): string | undefined {
  return /^(\/[^?#\s]*)?$/.test(path) ? undefined : 'it must be empty, or a path that starts with /';
}

@Settings('')
export class HttpSettings {
  @Key.text('A path in front of every route of the registry.', {
    name: 'server.servlet.context-path',
    aliases: ['server.context-path'],
    check: checkPath,
  })
  contextPath: string = '/';

  @Key.boolean(
    "Whether calls are answered ahead of Express, which skips a host's middleware and guards. On by default in the standalone server only.",
    { name: 'muster.server.fast-lane' },
  )
  fastLane: boolean | undefined = undefined;
}

/**
 * Where the standalone server listens. A registry that is embedded in an app uses that app's port, and ignores
 * these keys.
 */
@Settings('server')
export class ListenerSettings {
  @Key.integer('The port of the standalone server; 0 takes a free one.', { min: 0, max: 65_535 })
  port: number = 8761;

  @Key.text('The address that the standalone server listens on. By default all.')
  address: string | undefined = undefined;
}
