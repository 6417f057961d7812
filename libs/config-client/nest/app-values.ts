import { type Log, messageOf } from '#common';
import { addLoader, type LoaderReading } from '#config';
import { printable } from '#protocol';
import type { LoaderHost } from './internals/config-module.js';
import { emitOrThrow } from './internals/rxjs.js';
import { copyOf, put, Unreadable } from './values/plain-objects.js';
import { ServedValues } from './values/served-values.js';
import type { MapNode } from './values/value-tree.js';

/** The most keys that the log line of a refresh names. */
const MAX_NAMED = 10;

/** Hands a value tree to an app's `ConfigModule`, and later replaces it. */
export class AppValues {
  /** The object that the loader returns. */
  readonly loaded: Record<string, unknown> = {};
  private readonly served: ServedValues;
  private hasWarnedOfSkipped: boolean = false;

  constructor(
    tree: MapNode,
    private readonly host: LoaderHost | undefined,
    reading: LoaderReading,
    private readonly log: Log,
  ) {
    const namespace = host?.namespace;
    const isMerged = host !== undefined && namespace === undefined;
    this.served = isMerged
      ? new ServedValues(host.store, tree, host.isTakenLater)
      : new ServedValues(this.loaded, tree);
    for (const name of this.served.names()) {
      if (isMerged) this.offer(name);
      else if (host) this.served.write(name);
      // Whoever has called the loader is likely to copy its fields, which must not throw.
      else if (this.served.write(name) instanceof Unreadable) put(this.loaded, name, undefined);
    }
    if (!host) return;
    const removedFrom = (values: object): object =>
      namespace === undefined ? this.served.removedFrom(values) : without(values, namespace);
    addLoader(host.store, { ...reading, position: isMerged ? host.position : undefined, removedFrom });
  }

  /** Puts all new values in place, and only then tells the subscribers of `changes$`. */
  replace(tree: MapNode): void {
    this.warnOfSkipped(tree);
    const changes = this.served.replace(tree);
    if (!this.host || changes.length === 0) return;
    const named = changes.slice(0, MAX_NAMED).map(({ path }) => printable(path));
    const more = changes.length > MAX_NAMED ? ` and ${changes.length - MAX_NAMED} more` : '';
    this.log.log(`Refreshed ${named.join(', ')}${more}`);

    const prefix = this.host.namespace === undefined ? '' : `${String(this.host.namespace)}.`;
    let failure: string | undefined;
    for (const change of changes) {
      try {
        emitOrThrow(this.host.changes, { ...change, path: prefix + change.path });
      } catch (error) {
        failure ??= `A subscriber of changes$ failed on ${printable(change.path)}: ${printable(messageOf(error))}`;
      }
    }
    if (failure) this.log.warn(failure);
  }

  private warnOfSkipped(tree: MapNode): void {
    const [key] = this.hasWarnedOfSkipped ? [] : this.served.skippedOf(tree);
    if (key === undefined) return;
    this.hasWarnedOfSkipped = true;
    this.log.warn(
      `A refresh changed ${printable(key)}, but the app does not see that, because a lazy or asynchronous forFeature(), or a call of set(), has replaced its whole top-level key. Remove that forFeature(), and put its factory in load, before configServer().`,
    );
  }

  /**
   * `ConfigModule` copies the top-level fields of each loader's object in the order of `load`. A field is worked out
   * only at that moment, when the store holds what earlier loaders gave, so that their other keys below it are kept.
   */
  private offer(name: string): void {
    const get = (): unknown => {
      const value = this.served.write(name);
      Object.defineProperty(this.loaded, name, { value });
      return value;
    };
    Object.defineProperty(this.loaded, name, { get, enumerable: true, configurable: true });
  }
}

function without(values: object, name: string | symbol): object {
  const rest = copyOf(values);
  Reflect.deleteProperty(rest, name);
  return rest;
}
