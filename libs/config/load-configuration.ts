import { Binder } from './binding/binder.js';
import { Configuration } from './configuration.js';
import { withDecryptedMarked } from './environment/decrypted-values.js';
import { Layers } from './environment/layers.js';
import { chooseAddress, NetworkSettings } from './machine-address.js';
import { loadFiles } from './sources/config-files.js';
import {
  AnswerNeeded,
  bootstrapRank,
  ConfigServers,
  type RemoteAnswers,
  type RemoteRequest,
  withoutServerKeys,
} from './sources/config-servers.js';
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

/** A request to a Config Server, and the configuration so far, which says how to make it. */
export interface PendingRequest {
  readonly request: RemoteRequest;
  readonly configuration: Configuration;
}

/**
 * Loads the configuration from this machine alone. A Config Server is not read: it gets a warning, or is an error if an
 * import requires it. `readConfiguration` of the config-client library reads one.
 */
export function loadConfiguration(inputs: ConfigurationInputs = {}): Configuration {
  return load(inputs, undefined);
}

/**
 * Loads the configuration with the answers that Config Servers have given so far. If it needs another answer, it
 * returns that `request`, and the caller adds the answer and calls again.
 */
export function loadWithAnswers(
  inputs: ConfigurationInputs,
  answers: RemoteAnswers,
): PendingRequest | { readonly request?: undefined; readonly configuration: Configuration } {
  try {
    return { configuration: load(inputs, answers) };
  } catch (error) {
    if (!(error instanceof AnswerNeeded)) throw error;
    const { request, layers } = error.needed;
    return { request, configuration: new Configuration(layers, []) };
  }
}

function load(inputs: ConfigurationInputs, answers: RemoteAnswers | undefined): Configuration {
  const { env = process.env, cwd = process.cwd() } = inputs;
  const notes = new Set(inputs.host?.notes);
  const options = [
    withDecryptedMarked(objectSource(inputs.options ?? {}, 'the module options')),
    objectSource(inputs.host?.options ?? {}, 'the options of configServer()'),
  ];
  const args = argumentSource(inputs.args ?? []);
  const variables = [jvmOptionsSource(inputs.jvmOptions ? env : {}, cwd, notes), environmentSource(env)];
  const ofProcess = [
    args,
    inlineJsonSource(new Layers([args, ...variables], ipAddress).find('spring.application.json')),
    ...variables,
    boundServicesSource(env),
  ];
  const host = withDecryptedMarked(objectSource(inputs.host?.values ?? {}, '@nestjs/config'));
  const defaults = objectSource({ ...inputs.host?.defaults, ...inputs.defaults }, 'default');
  const layersWith = (documents: readonly Source[]): Layers =>
    new Layers([...options, ...ofProcess, host, ...documents, defaults], ipAddress);

  const servers = new ConfigServers(answers, notes);
  const { application, bootstrap } = loadFiles(cwd, layersWith, notes, servers);
  const documents = [...application.documents, ...bootstrap.documents];
  const remote = servers.bootstrapped(
    (kept) =>
      layersWith([
        ...bootstrap.documents,
        ...application.documents.map((each) => withoutServerKeys(each, kept)),
      ]),
    layersWith(documents),
    bootstrap.profiles,
  );
  const rank = bootstrapRank(new Layers(remote, ipAddress));
  const remoteAt = (place: typeof rank): Source[] => (place === rank ? remote : []);
  const sources = [
    ...options,
    ...remoteAt('first'),
    ...ofProcess,
    ...remoteAt('below-environment'),
    host,
    ...documents,
    ...remoteAt('last'),
  ];
  // Current Spring versions ignore a key's old name, so a value under the old name ranks below a value under the
  // new name in any source.
  const renamed = renamedSources(
    sources.filter((source) => source !== host),
    inputs.renamedKeys ?? {},
    notes,
  );
  const layers = new Layers([...sources, ...renamed, defaults], ipAddress);
  return new Configuration(layers, [...notes, ...remoteStoreNotes(layers)]);
}

function ipAddress(layers: Layers): string {
  return chooseAddress(new Binder(layers).bind(NetworkSettings)).ip;
}
