import { Binder } from './binding/binder.js';
import { Configuration } from './configuration.js';
import { Layers } from './layers.js';
import { chooseAddress, NetworkSettings } from './machine-address.js';
import { ConfigFiles } from './sources/config-files.js';
import type { HostSource } from './sources/host-config.js';
import { objectSource } from './sources/object-source.js';
import {
  argumentSource,
  environmentSource,
  inlineJsonSource,
  type Environment,
} from './sources/process-sources.js';
import type { Source } from './sources/property.js';

/** Listed strongest first; the files come between `host` and `defaults`. */
export interface ConfigurationInputs {
  /** Nested like the keys: `{ eureka: { server: { myUrl } } }`. */
  readonly options?: object;
  /** None unless given, because a library must not read its host's command line. */
  readonly args?: readonly string[];
  readonly env?: Environment;
  readonly host?: HostSource;
  /** Nested like `options`. Unlike the initialisers of a settings class, placeholders can refer to these. */
  readonly defaults?: object;
  /** Where files are looked for. */
  readonly cwd?: string;
}

export function loadConfiguration(inputs: ConfigurationInputs = {}): Configuration {
  const args = argumentSource(inputs.args ?? []);
  const environment = environmentSource(inputs.env ?? process.env);
  const aboveFiles = [
    objectSource(inputs.options ?? {}, 'the module options'),
    args,
    inlineJsonSource(new Layers([args, environment], ipAddress).find('spring.application.json')),
    environment,
    objectSource(inputs.host?.values ?? {}, '@nestjs/config'),
  ];
  const defaults = objectSource(inputs.defaults ?? {}, 'default');
  const layersWith = (documents: readonly Source[]): Layers =>
    new Layers([...aboveFiles, ...documents, defaults], ipAddress);

  const files = new ConfigFiles(inputs.cwd ?? process.cwd(), layersWith);
  return new Configuration(layersWith(files.load()), [...files.notes]);
}

function ipAddress(layers: Layers): string {
  return chooseAddress(new Binder(layers).bind(NetworkSettings)).ip;
}
