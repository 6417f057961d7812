import { Logger } from '@nestjs/common';
import { SystemClock } from '#common';
import type { EncryptionOptions } from '#config';
import { Follower } from '../following/follower.js';
import type { ConfigClientOptions, SpringConfigOptions } from '../settings/config-client-options.js';
import { AppValues } from './app-values.js';
import { holdConfigService, hostOfLoader } from './internals/config-module.js';
import { ValueReader } from './value-reader.js';

/** The options of `configServer()`. They are nested as the keys are, and override every other source. */
export interface ConfigLoaderOptions {
  spring?: {
    application?: {
      /** The name to ask the server for. Default: the project's name. */
      name?: string | undefined;
    };
    profiles?: {
      /** The active profiles. Default: `default`. */
      active?: string | readonly string[] | undefined;
    };
    /** Holds `import`, which can name a Config Server. */
    config?: SpringConfigOptions;
    cloud?: {
      /** How a Config Server is read. */
      config?: ConfigClientOptions;
    };
  };
  /** The key with which `{cipher}` values are decrypted. */
  encrypt?: EncryptionOptions;
  muster?: {
    config?: {
      /** When false, the values stay as they were at the start. Default: `true`. */
      refresh?: boolean | undefined;
    };
  };
}

/**
 * A loader for `ConfigModule.forRoot({ load: [configServer()] })`. It gives `ConfigService` the values of the app's
 * Config Server and of its own `application.yml`, and keeps them current if the server is a Muster registry.
 */
export function configServer(options: ConfigLoaderOptions = {}): () => Promise<Record<string, unknown>> {
  // Nest calls this once for each app, so nothing is shared between two apps that import the same module.
  return async function load(this: unknown): Promise<Record<string, unknown>> {
    const log = new Logger('ConfigServer');
    holdConfigService(this, log);
    const reader = new ValueReader(options, log);
    const { tree, result, wantsRefresh } = await reader.first();
    const host = await hostOfLoader(this, log);
    const values = new AppValues(
      tree,
      host,
      { options, defaults: result.defaults, answers: result.answers },
      log,
    );
    if (!host || !wantsRefresh) return values.loaded;

    const follower = new Follower({
      refresh: async (reading) => {
        const next = await reader.again(reading);
        reading.signal?.throwIfAborted();
        values.replace(next.tree);
        return next.result;
      },
      clock: new SystemClock(),
      random: Math.random,
      log,
    });
    // Nest calls its hooks on what a factory returns. These are not enumerable, so ConfigModule does not copy them.
    return Object.defineProperties(values.loaded, {
      onApplicationBootstrap: { value: () => follower.start(result), enumerable: false, configurable: true },
      onModuleDestroy: { value: () => follower.stop(), enumerable: false, configurable: true },
    });
  };
}
