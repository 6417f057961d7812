import { UnparsableError } from './errors.js';
import { type Fields, isFields, parseJson, readList, readText, wrongType } from './fields.js';
import type { Application, Applications, Instance } from './instance.js';
import { readInstance } from './instance-reader.js';
import type { Format } from './style.js';
import { parseXml } from './xml-reader.js';

// These readers apply no limits, so that one odd instance on a Java server cannot hide all the others.
// Pass what they return through `checkInstance` before it enters a registry.

export function decodeInstance(text: string, format: Format): Instance {
  return instanceFromJson(parseRoot(text, format, 'instance'), 0);
}

export function decodeApplication(text: string, format: Format): Application {
  return readApplication(parseRoot(text, format, 'application'));
}

export function decodeApplications(text: string, format: Format): Applications {
  const root = parseRoot(text, format, 'applications');
  const version = Number.parseInt(readText(root.versions__delta, 'versions__delta') ?? '', 10);
  return {
    version: Number.isNaN(version) ? -1 : version,
    hash: readText(root.apps__hashcode, 'apps__hashcode') ?? '',
    applications: readList(root.application).map(readApplication),
  };
}

/** Reads a parsed instance that has no `instance` wrapper. `now` stands in for missing timestamps. */
export function instanceFromJson(value: unknown, now: number): Instance {
  if (!isFields(value)) return wrongType('instance', 'an object', value);
  const instance = readInstance(value, now);
  if (!instance.id) wrongType('instanceId', 'text', undefined);
  if (!instance.app) wrongType('app', 'text', undefined);
  return instance;
}

/** The content of a document's root, which must be called `name`. */
export function parseRoot(text: string, format: Format, name: string): Fields {
  const document = format === 'json' ? parseJson(text) : parseXml(text);
  const root = isFields(document) ? document[name] : undefined;
  if (isFields(root)) return root;
  throw new UnparsableError(`The document's root must be "${name}", with fields inside`);
}

function readApplication(value: unknown): Application {
  if (!isFields(value)) return wrongType('application', 'an object', value);
  return {
    name: readText(value.name, 'name')?.toUpperCase() ?? '',
    instances: readList(value.instance).map((instance) => instanceFromJson(instance, 0)),
  };
}
