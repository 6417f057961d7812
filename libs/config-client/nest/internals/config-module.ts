// Finds, from inside a loader, the values and the `changes$` of the `ConfigService` that the loader belongs to.
//
// A loader is a factory with no injection, and `ConfigService.set` cannot be used for a refresh: it emits after each
// key, cannot remove one, and copies every value to `process.env`, where child processes would inherit the secrets.
// So this file relies on Nest calling a factory with its `InstanceWrapper` as `this`, on the providers in which
// @nestjs/config keeps its values and merges its loaders, and on the subject behind `changes$`.
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Subject } from 'rxjs';
import type { Log } from '#common';
import { PrivatePart } from '#config';

interface Wrapper {
  readonly token?: unknown;
  readonly instance?: unknown;
  readonly metatype?: { readonly PARTIAL_CONFIGURATION_KEY?: string | symbol };
  readonly inject?: readonly unknown[];
  readonly host?: NestModule;
}

interface NestModule {
  readonly providers?: ReadonlyMap<unknown, Wrapper>;
  readonly imports?: ReadonlySet<NestModule>;
}

export interface LoaderHost {
  /** The object that `ConfigService` reads. */
  readonly store: object;
  readonly changes: Subject<unknown>;
  /** The name that `registerAs` gave to the loader, if any. */
  readonly namespace: string | symbol | undefined;
  /** Whether a loader that comes later in `load` has this top-level key. */
  isTakenLater(key: string): boolean;
}

/** `caller` is the `this` of the loader. Warns and returns `undefined` if it does not lead to a `ConfigService`. */
export async function hostOfLoader(caller: unknown, log: Log): Promise<LoaderHost | undefined> {
  // Nest starts to create all providers at once, so those that wait for nothing exist after one turn of the event loop.
  await nextTurn();
  const loader = (caller ?? {}) as Wrapper;
  const imported = [...(loader.host?.imports ?? [])];
  const providers = imported.find((each) => each.providers?.has('CONFIGURATION_TOKEN'))?.providers;
  const store = providers?.get('CONFIGURATION_TOKEN')?.instance;
  const changes = [...(providers?.values() ?? [])]
    .map(({ instance }) =>
      instance === store ? undefined : (instance as { _changes$?: Subject<unknown> } | null)?._changes$,
    )
    .find((subject) => typeof subject?.next === 'function');
  const siblings = loader.host?.providers;
  const order = siblings?.get('CONFIGURATION_LOADER')?.inject ?? [];
  const position = order.indexOf(loader.token);

  const part = new PrivatePart(
    '@nestjs/config or Nest',
    'the way from a loader to its ConfigService',
    'configServer() gives the values of the start, and does not refresh them. The same happens if another function ' +
      'calls the loader, so put configServer() itself in the list of load.',
  );
  if (!part.check(Boolean(store && changes) && position >= 0, log)) return undefined;

  const later = order.slice(position + 1).map((token) => siblings?.get(token));
  return {
    store: store as object,
    changes: changes!,
    namespace: namespaceOf(loader),
    isTakenLater: (key) => later.some((each) => hasKey(each, key)),
  };
}

function namespaceOf(loader: Wrapper | undefined): string | symbol | undefined {
  return loader?.metatype?.PARTIAL_CONFIGURATION_KEY;
}

function hasKey(loader: Wrapper | undefined, key: string): boolean {
  const namespace = namespaceOf(loader);
  return namespace === undefined ? Object.hasOwn(loader?.instance ?? {}, key) : namespace === key;
}
