import { Binder } from './binding/binder.js';
import { Configuration } from './configuration.js';
import { Layers } from './environment/layers.js';
import { chooseAddress, NetworkSettings } from './machine-address.js';
import { loadFiles } from './sources/config-files.js';
import type { HostSource } from './internals/nestjs-config.js';
import { jvmOptionsSource } from './sources/jvm-options.js';
import { objectSource } from './sources/object-source.js';
import {
  argumentSource,
  boundServicesSource,
  type Environment,
  environmentSource,
  inlineJsonSource,
} from './sources/process-sources.js';
import type { Source } from './properties/property.js';
import { remoteStoreNotes } from './sources/remote-stores.js';
import { type RenamedKeys, renamedSources } from './sources/renamed-keys.js';

/**
 * The inputs of a configuration. Of the fields from `options` to `defaults`, an earlier one overrides a later one.
 * Configuration files rank between `host`, which is what the app's `ConfigModule` has loaded, and `defaults`.
 */
export interface ConfigurationInputs {
  /** The options of `forRoot()`, nested as the keys are: `{ eureka: { server: { myUrl } } }`. */
  readonly options?: object;
  /**
   * Command-line arguments. They do not default to `process.argv`, because a library must not read the command
   * line of the app that hosts it.
   */
  readonly args?: readonly string[];
  /**
   * Whether `-D` options in environment variables such as JAVA_OPTS are read. They amount to a command line, so like
   * `args` they are not read by default.
   */
  readonly jvmOptions?: boolean;
  readonly env?: Environment;
  readonly host?: HostSource;
  /**
   * Default values, nested like `options`. Placeholders can refer to these, which they cannot do to the defaults
   * in a settings class.
   */
  readonly defaults?: object;
  /** The folder in which configuration files are looked for. By default the working directory. */
  readonly cwd?: string;
  readonly renamedKeys?: RenamedKeys;
}

export function loadConfiguration(inputs: ConfigurationInputs = {}): Configuration {
  const { env = process.env, cwd = process.cwd() } = inputs;
  const notes = new Set(inputs.host?.notes);
  const args = argumentSource(inputs.args ?? []);
  const variables = [jvmOptionsSource(inputs.jvmOptions ? env : {}, cwd, notes), environmentSource(env)];
  const aboveHost = [
    objectSource(inputs.options ?? {}, 'the module options'),
    args,
    inlineJsonSource(new Layers([args, ...variables], ipAddress).find('spring.application.json')),
    ...variables,
    boundServicesSource(env),
  ];
  const host = objectSource(inputs.host?.values ?? {}, '@nestjs/config');
  const defaults = objectSource(inputs.defaults ?? {}, 'default');
  const layersWith = (documents: readonly Source[]): Layers =>
    new Layers([...aboveHost, host, ...documents, defaults], ipAddress);

  const documents = loadFiles(cwd, layersWith, notes);
  // Current Spring versions ignore a key's old name, so a value under the old name ranks below a value under the
  // new name in any source.
  const renamed = renamedSources([...aboveHost, ...documents], inputs.renamedKeys ?? {}, notes);
  const layers = layersWith([...documents, ...renamed]);
  return new Configuration(layers, [...notes, ...remoteStoreNotes(layers)]);
}

function ipAddress(layers: Layers): string {
  return chooseAddress(new Binder(layers).bind(NetworkSettings)).ip;
}
