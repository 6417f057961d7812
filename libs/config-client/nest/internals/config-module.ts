// Finds, from inside a loader, the values and the `changes$` of the `ConfigService` that the loader belongs to.
//
// A loader is a factory with no injection, and `ConfigService.set` cannot be used for a refresh: it emits after each
// key, cannot remove one, and copies every value to `process.env`, where child processes would inherit the secrets.
// So this file relies on Nest calling a factory with its `InstanceWrapper` as `this`, on the providers in which
// @nestjs/config keeps its values and merges its loaders, and on the subject behind `changes$`. It also delays the
// providers that create a `ConfigService`, since no public way makes them wait for a loader in every module.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Scope } from '@nestjs/common';
import type { Subject } from 'rxjs';
import type { Log } from '#common';
import { PrivatePart } from '#config';

interface Wrapper {
  readonly token?: unknown;
  readonly instance?: unknown;
  readonly scope?: Scope;
  readonly metatype?: {
    new (...injected: unknown[]): unknown;
    readonly name: string;
    readonly prototype?: { readonly getOrThrow?: unknown };
    readonly PARTIAL_CONFIGURATION_KEY?: string | symbol;
  };
  readonly settlementSignal?: { asPromise?(): Promise<unknown> };
  readonly inject?: readonly unknown[];
  readonly host?: NestModule;
}

interface NestModule {
  readonly providers?: ReadonlyMap<unknown, Wrapper>;
  readonly imports?: ReadonlySet<NestModule>;
  readonly container?: { getModules?(): ReadonlyMap<string, NestModule> };
}

export interface LoaderHost {
  /** The object that `ConfigService` reads. */
  readonly store: object;
  readonly changes: Subject<unknown>;
  /** The name that `registerAs` gave to the loader, if any. */
  readonly namespace: string | symbol | undefined;
  /** The loader's index in `load`. */
  readonly position: number;
  /** Whether a loader that comes later in `load` has this top-level key. */
  isTakenLater(key: string): boolean;
}

/** A `ConfigService` that Nest is made to wait for, and the providers that merge the loaders which hold it back. */
interface Held {
  service?: unknown;
  readonly mergers: Wrapper[];
}

const held = new WeakMap<Wrapper, Held>();

/**
 * Keeps Nest from injecting `ConfigService` anywhere until the loader's values are in the store. In @nestjs/config 4,
 * a module with `imports: [ConfigModule]` or `forFeature()` would get it without waiting for the loaders of `forRoot()`.
 *
 * The loader must call this before its first `await`. Nest has then not yet created the service, because that depends
 * on another provider and a loader does not.
 */
export function holdConfigService(caller: unknown, log: Log): void {
  const loader = (caller ?? {}) as Wrapper;
  const merger = loader.host?.providers?.get('CONFIGURATION_LOADER');
  // `hostOfLoader` warns of this case.
  if (!merger?.inject?.includes(loader.token)) return;
  const provider = [...(sharedProvidersOf(loader)?.values() ?? [])].find(
    (each) => held.has(each) || typeof each.metatype?.prototype?.getOrThrow === 'function',
  );
  const part = new PrivatePart(
    '@nestjs/config or Nest',
    'the provider that creates ConfigService',
    'With @nestjs/config 4, a module that imports ConfigModule may read ConfigService before configServer() has ' +
      'its values. Set isGlobal: true, and remove ConfigModule from the imports of other modules.',
  );
  const canWait = typeof loader.settlementSignal?.asPromise === 'function';
  if (!part.check(canWait && provider !== undefined && !changesOf(provider.instance), log)) return;
  (held.get(provider!) ?? hold(provider!)).mergers.push(merger);

  // A loader has dependencies only if a test has replaced it, and it might then wait for one of these providers.
  const mayHang = merger.inject.some((token) => loader.host?.providers?.get(token)?.inject?.length);
  for (const own of ownServicesOf(loader).filter((each) => each !== provider)) {
    if (held.has(own) || (!mayHang && needsOnlyStore(own))) (held.get(own) ?? hold(own)).mergers.push(merger);
    else
      log.warn(
        `${own.metatype?.name} does not wait for configServer(), so a provider that reads it in its constructor finds no values. Inject the ConfigService of ConfigModule instead, or read the values in onModuleInit.`,
      );
  }
}

/** Returns the providers, in any module, that are about to create a `ConfigService` or a subclass of it. */
function ownServicesOf(loader: Wrapper): Wrapper[] {
  return [...(loader.host?.container?.getModules?.().values() ?? [])]
    .flatMap(({ providers }) => [...(providers?.values() ?? [])])
    .filter((each) => each.scope !== Scope.REQUEST && !changesOf(each.instance))
    .filter(
      (each) =>
        held.has(each) ||
        (typeof each.metatype?.prototype?.getOrThrow === 'function' &&
          metadataOf(each, 'self:paramtypes').some(({ param }) => param === 'CONFIGURATION_TOKEN')),
    );
}

/** Whether Nest creates the class once and injects nothing but the store, so that a factory can stand in for it. */
function needsOnlyStore(provider: Wrapper): boolean {
  return (
    provider.scope !== Scope.TRANSIENT &&
    metadataOf(provider, 'design:paramtypes').length <= 1 &&
    metadataOf(provider, 'self:paramtypes').length === 1 &&
    metadataOf(provider, 'self:properties_metadata').length === 0
  );
}

function metadataOf({ metatype }: Wrapper, key: string): readonly { readonly param?: unknown }[] {
  return (metatype && (Reflect.getMetadata(key, metatype) as { param?: unknown }[] | undefined)) ?? [];
}

/** Nest awaits a factory but not a constructor, so the class's provider is a factory until Nest has called it. */
function hold(provider: Wrapper): Held {
  const state: Held = { mergers: [] };
  held.set(provider, state);
  const { metatype, inject } = provider;
  const create = async (...injected: unknown[]): Promise<unknown> => {
    Object.assign(provider, { metatype, inject });
    state.service = new metatype!(...injected);
    for (const merger of state.mergers) {
      const failure = await merger.settlementSignal?.asPromise?.();
      if (failure) throw failure;
    }
    return state.service;
  };
  Object.assign(provider, { metatype: create, inject: ['CONFIGURATION_TOKEN'] });
  return state;
}

/** Returns the providers that all of an app's `ConfigModule`s share, among which are the store and the service. */
function sharedProvidersOf(loader: Wrapper): NestModule['providers'] {
  return [...(loader.host?.imports ?? [])].find((each) => each.providers?.has('CONFIGURATION_TOKEN'))
    ?.providers;
}

function changesOf(service: unknown): Subject<unknown> | undefined {
  return (service as { _changes$?: Subject<unknown> } | null | undefined)?._changes$;
}

/** `caller` is the `this` of the loader. Warns and returns `undefined` if it does not lead to a `ConfigService`. */
export async function hostOfLoader(caller: unknown, log: Log): Promise<LoaderHost | undefined> {
  // Nest starts to create all providers at once, so those that wait for nothing exist after one turn of the event loop.
  await nextTurn();
  const loader = (caller ?? {}) as Wrapper;
  const providers = sharedProvidersOf(loader);
  const store = providers?.get('CONFIGURATION_TOKEN')?.instance;
  const changes = [...(providers?.values() ?? [])]
    .filter(({ instance }) => instance !== store)
    .map((provider) => changesOf(held.get(provider)?.service ?? provider.instance))
    .find((subject) => typeof subject?.next === 'function');
  const siblings = loader.host?.providers;
  const order = siblings?.get('CONFIGURATION_LOADER')?.inject ?? [];
  const position = order.indexOf(loader.token);

  const part = new PrivatePart(
    '@nestjs/config or Nest',
    'the way from a loader to its ConfigService',
    'configServer() gives the values of the start, and does not refresh them. With @nestjs/config 4, a module that ' +
      'imports ConfigModule may even read ConfigService before they are there. The same happens if another function ' +
      'calls the loader, so put configServer() itself in the list of load.',
  );
  if (!part.check(Boolean(store && changes) && position >= 0, log)) return undefined;

  const later = order.slice(position + 1).map((token) => siblings?.get(token));
  return {
    store: store as object,
    changes: changes!,
    namespace: namespaceOf(loader),
    position,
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
