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

/** Listed strongest first; the files come between `host` and `defaults`. */
export interface ConfigurationInputs {
  /** Nested like the keys: `{ eureka: { server: { myUrl } } }`. */
  readonly options?: object;
  /** None unless given, because a library must not read its host's command line. */
  readonly args?: readonly string[];
  /** Whether `-D` options in variables such as JAVA_OPTS count. They are a command line too. */
  readonly jvmOptions?: boolean;
  readonly env?: Environment;
  readonly host?: HostSource;
  /** Nested like `options`. Unlike the initialisers of a settings class, placeholders can refer to these. */
  readonly defaults?: object;
  /** Where files are looked for. */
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
  // Today's Spring ignores an old name, so it is weaker than the new one in any source.
  const renamed = renamedSources([...aboveHost, ...documents], inputs.renamedKeys ?? {}, notes);
  const layers = layersWith([...documents, ...renamed]);
  return new Configuration(layers, [...notes, ...remoteStoreNotes(layers)]);
}

function ipAddress(layers: Layers): string {
  return chooseAddress(new Binder(layers).bind(NetworkSettings)).ip;
}
