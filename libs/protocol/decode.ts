import { excerpt, InvalidDocumentError, orError, UnparsableError } from './errors.js';
import { type Fields, isFields, parseJson, readList, readText, wrongType } from './fields.js';
import { readInstance } from './instance-reader.js';
import {
  type Application,
  type Applications,
  type Format,
  type Instance,
  keyOf,
  type Unreadable,
} from './instance.js';
import { outlineOf } from './json-outline.js';
import { parseXml } from './xml-reader.js';

// The functions in this file check types but no size limits. The ones that read a list skip an instance that they
// cannot read and report it under `unreadable`, so that one bad instance does not fail the whole list. Pass each
// instance through `checkInstance` before storing it in a registry.

export function decodeInstance(text: string, format: Format): Instance {
  return instanceFromJson(parseRoot(text, format, 'instance'), 0);
}

export function decodeApplication(text: string, format: Format): Application {
  return readApplication(parseRoot(text, format, 'application'));
}

export function decodeApplications(text: string, format: Format): Applications {
  const root = parseRoot(text, format, 'applications');
  return { ...readVersion(root), applications: readList(root.application).map(readApplication) };
}

/**
 * Decodes a JSON list of applications like `decodeApplications`, but as a generator that yields after about each
 * millisecond of work. The caller can let the event loop run between the steps of a large list.
 */
export function* decodeApplicationsInSteps(chunks: readonly Buffer[]): Generator<void, Applications> {
  const bytes = Buffer.allocUnsafe(chunks.reduce((length, chunk) => length + chunk.length, 0));
  let filled = 0;
  for (const chunk of chunks) {
    filled += chunk.copy(bytes, filled);
    yield;
  }
  const { text, batches } = yield* outlineOf(bytes);
  const root = parseRoot(text, 'json', 'applications');
  const applications: Application[] = [];
  for (const value of readList(root.application)) {
    const name = nameOfApplication(value);
    const list = new InstanceList(name);
    for (const item of itemsOfApplication(value)) {
      list.add(isFields(item) ? readList(parseJson(`[${batches[item.batch as number]}]`)) : [item]);
      yield;
    }
    applications.push({ name, ...list.result() });
  }
  return { ...readVersion(root), applications };
}

function readVersion(root: Fields): Omit<Applications, 'applications'> {
  const version = Number.parseInt(readText(root.versions__delta, 'versions__delta') ?? '', 10);
  return {
    version: Number.isNaN(version) ? -1 : version,
    hash: readText(root.apps__hashcode, 'apps__hashcode') ?? '',
  };
}

/**
 * Reads an instance from parsed JSON that is not wrapped in `{"instance": ...}`. `now` is used for `lastUpdatedAt`
 * and `lastDirtyAt` if the JSON lacks them.
 */
export function instanceFromJson(value: unknown, now: number): Instance {
  if (!isFields(value)) return wrongType('instance', 'an object', value);
  const instance = readInstance(value, now);
  if (!instance.id) wrongType('instanceId', 'text', undefined);
  if (!instance.app) wrongType('app', 'text', undefined);
  return instance;
}

/** Parses a JSON or XML document and returns the fields inside its root. Throws unless the root is called `name`. */
export function parseRoot(text: string, format: Format, name: string): Fields {
  const document = format === 'json' ? parseJson(text) : parseXml(text);
  const root = isFields(document) ? document[name] : undefined;
  if (isFields(root)) return root;
  throw new UnparsableError(`The document's root must be "${name}", with fields inside`);
}

export function readInstances(values: readonly unknown[], app: string = ''): Omit<Application, 'name'> {
  const list = new InstanceList(app);
  list.add(values);
  return list.result();
}

/**
 * Collects the instances of a list, and keeps the unreadable entries apart. A Java server's list of recent changes (a
 * delta) can hold several entries for one instance, so an unreadable entry is forgotten when a readable entry for the
 * same instance follows it.
 */
class InstanceList {
  private readonly instances: Instance[] = [];
  private readonly skipped = new Map<string, Unreadable>();

  constructor(private readonly app: string) {}

  add(values: readonly unknown[]): void {
    const { instances, skipped } = this;
    for (const value of values) {
      const instance = orError(() => instanceFromJson(value, 0));
      if (instance instanceof InvalidDocumentError) {
        const unreadable = unreadableOf(value, this.app, instance);
        skipped.set(keyOf(unreadable.app, unreadable.id), unreadable);
      } else {
        instances.push(instance);
        if (skipped.size > 0) skipped.delete(keyOf(instance.app, instance.id));
      }
    }
  }

  result(): Omit<Application, 'name'> {
    const { instances, skipped } = this;
    return skipped.size > 0 ? { instances, unreadable: [...skipped.values()] } : { instances };
  }
}

function unreadableOf(value: unknown, app: string, { message }: Error): Unreadable {
  const fields: Fields = isFields(value) ? value : {};
  const id = nameIn(fields.instanceId) || nameIn(fields.hostName);
  return { app: nameIn(fields.app).toUpperCase() || app, id, actionType: 'DELETED', problem: message };
}

function nameIn(value: unknown): string {
  return typeof value === 'string' ? value : '';
}

function readApplication(value: unknown): Application {
  const name = nameOfApplication(value);
  return { name, ...readInstances(itemsOfApplication(value), name) };
}

function nameOfApplication(value: unknown): string {
  return !isFields(value) || typeof value.name === 'object' ? '' : String(value.name ?? '').toUpperCase();
}

/**
 * Returns the entries in an application's list of instances. A value that is not an object is returned as the only
 * entry, so that it is reported as one unreadable instance.
 */
function itemsOfApplication(value: unknown): readonly unknown[] {
  return isFields(value) ? readList(value.instance) : [value];
}

const MAX_REMEMBERED = 10_000;

/** Logs a warning the first time that an unreadable instance is skipped, and stays quiet when it is received again. */
export class UnreadableLog {
  private readonly known = new Set<string>();

  constructor(private readonly warn: (message: string) => void) {}

  /** Logs at most one line, which names the first newly skipped instance and counts the other new ones. */
  report(skipped: readonly Omit<Unreadable, 'actionType'>[] = []): void {
    let first: string | undefined;
    let count = 0;
    if (this.known.size > MAX_REMEMBERED) this.known.clear();
    for (const { app, id, problem } of skipped) {
      const name = `${excerpt(app) || '?'}/${excerpt(id) || '?'}`;
      if (this.known.has(name)) continue;
      this.known.add(name);
      first ??= `Skipped the instance ${name}, which cannot be read: ${problem}.`;
      count++;
    }
    if (first) this.warn(count > 1 ? `${first} Skipped ${count - 1} more.` : first);
  }
}
