// Reads what the host app's `ConfigModule` has loaded through `load` and `forFeature()`.
//
// The public `ConfigService` cannot do this job. It can be injected only if the host made it global, and it cannot
// list its keys, which Muster needs in order to accept every spelling of a key and to warn of misspelt ones. So
// this file relies on two private parts: the provider in which @nestjs/config keeps its values, and the signal by
// which Nest tells that it has finished creating a provider.
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { ModulesContainer } from '@nestjs/core';
import type { RemoteAnswers } from '../sources/config-servers.js';
import { PrivatePart } from './private-part.js';

/**
 * What the `ConfigModule` of the app that uses Muster has loaded. The variables of its `.env` files are not included,
 * because the module copies those to `process.env`, where Muster reads them.
 */
export interface HostSource {
  /**
   * The values, without those of `configServer()`. Muster reads that loader's sources itself, and here they would have
   * another precedence and their placeholders would be resolved a second time.
   */
  readonly values: object;
  /** The very object that the app's `ConfigService` reads, so a value that is added here shows there too. */
  readonly store?: object;
  /** What Config Servers have answered to `configServer()`. */
  readonly answers?: RemoteAnswers;
  /** The options of `configServer()`, which lead Muster to the same server with the same name, login and key. */
  readonly options?: object;
  /** The defaults that `configServer()` has added, which name an app that has no name. */
  readonly defaults?: object;
  /** Warnings for the start-up log. */
  readonly notes?: readonly string[];
}

/** What one `configServer()` has read, and with which settings of its own. */
export interface LoaderReading {
  readonly options: object;
  readonly defaults: object | undefined;
  readonly answers: RemoteAnswers;
}

interface Loader extends LoaderReading {
  /** The loader's index in `load`. It is `undefined` if the values are in a namespace, and so not meant for Muster. */
  readonly position: number | undefined;
  /** Returns a copy of an app's values without the loader's. */
  removedFrom(values: object): object;
}

const loadersOf = new WeakMap<object, readonly Loader[]>();

/** Notes that a `configServer()` writes to `store`, the object that an app's `ConfigService` reads. */
export function addLoader(store: object, loader: Loader): void {
  loadersOf.set(store, [loader, ...(loadersOf.get(store) ?? [])]);
}

const VALUES_TOKEN = 'CONFIGURATION_TOKEN';
const REMEDY = "Pass Muster's settings to forRootAsync(), or set them in the environment.";

/**
 * Waits for every `load` factory and `forFeature()` of the app's `ConfigModule`, and returns their values. Returns
 * `undefined` if the app has no `ConfigModule`. Rejects with the error of a factory that has failed.
 */
export async function hostConfigSource(container: ModulesContainer): Promise<HostSource | undefined> {
  const modules = [...container.values()];
  // Many apps have a class of their own named ConfigModule, so the real one is recognised by a public static member.
  const configModules = modules.filter(({ metatype }) => 'envVariablesLoaded' in metatype);
  if (configModules.length === 0) return undefined;

  // A `PrivatePart` warns only once, and every app that starts in this process should get the warning in its own log,
  // so these objects are made anew for each call.
  const notes: string[] = [];
  const log = { warn: (line: string) => notes.push(line) };
  const valuesProvider = new PrivatePart(
    '@nestjs/config',
    `the provider ${VALUES_TOKEN}`,
    `Muster does not see what ConfigModule loads with load or forFeature(). ${REMEDY}`,
  );
  const settlementSignal = new PrivatePart(
    'Nest',
    'InstanceWrapper.settlementSignal',
    `Muster may miss what ConfigModule loads asynchronously. ${REMEDY}`,
  );

  // Nest starts to create all providers at once, so one turn of the event loop later each has its `settlementSignal`,
  // which tells when Nest has finished creating that provider.
  await nextTurn();
  const providers = configModules.flatMap((module) => [...module.providers.values()]);
  const signals = providers
    .map((provider) => provider.settlementSignal)
    .filter((signal) => typeof signal?.asPromise === 'function');
  if (settlementSignal.check(signals.length > 0, log)) {
    const failures: unknown[] = await Promise.all(signals.map((signal) => signal?.asPromise()));
    const failure = failures.find(Boolean);
    if (failure) throw failure;
  }

  const values: unknown = modules.map((module) => module.providers.get(VALUES_TOKEN)).find(Boolean)?.instance;
  const isPresent = valuesProvider.check(typeof values === 'object' && values !== null, log);
  const store = isPresent ? (values as object) : {};
  const loaders = (loadersOf.get(store) ?? []).toSorted((a, b) => (b.position ?? -1) - (a.position ?? -1));
  // The options of two loaders are not merged, since that would send one server's login to the other.
  const [last, ...earlier] = loaders.filter(({ position }) => position !== undefined);
  if (earlier.length > 0) {
    notes.push(
      "Muster's modules read only the Config Server of the last configServer() in load. The others' settings are not used, and a login may be among them.",
    );
  }
  return {
    options: last?.options,
    defaults: last?.defaults,
    values: loaders.reduce((rest, loader) => loader.removedFrom(rest), store),
    store,
    answers: new Map(loaders.flatMap(({ answers }) => [...answers])),
    notes,
  };
}
