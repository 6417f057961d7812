import { ConfigurationError, property, type Property, type Source } from '../properties/property.js';
import { objectSource } from './object-source.js';

export type Environment = Readonly<Record<string, string | undefined>>;

/**
 * Reads command-line arguments of the forms `--key=value`, `--key value` and a JVM's `-Dkey=value`. A `--key`
 * without a value means true.
 */
export function argumentSource(args: readonly string[]): Source {
  const properties: Property[] = [];
  for (let index = 0; index < args.length; index++) {
    if (args[index] === '--') continue;
    const [, name, inline] = /^(?:--|-D)([^=]+)(?:=(.*))?$/s.exec(args[index]!) ?? [];
    if (name === undefined) {
      // The message does not show the argument, because it may be the second half of a password that contains a
      // space.
      throw new ConfigurationError(
        `Argument ${index + 1} is not a setting. Write settings as --key=value, such as --server.port=8761.`,
      );
    }
    const valueFollows = inline === undefined && /^(?!--|-D)/.test(args[index + 1] ?? '--');
    if (valueFollows) index++;
    properties.push(property(name, valueFollows ? args[index]! : (inline ?? 'true'), 'the command line'));
  }
  return { properties, accumulates: true };
}

export function environmentSource(env: Environment): Source {
  const properties = Object.entries(env).flatMap(([name, text]): Property[] => {
    if (text === undefined) return [];
    const written = property(name, text, `environment variable ${name}`);
    if (name.includes('.')) return [written];
    return [{ ...written, path: name.toLowerCase().split('_').filter(Boolean), variable: true }];
  });
  return { properties, isEnvironment: true };
}

export function inlineJsonSource(json: Property | undefined): Source {
  if (json === undefined || json.text.trim() === '') return { properties: [] };
  const values = parseJson(json.text);
  if (typeof values !== 'object' || values === null || Array.isArray(values)) {
    throw new ConfigurationError(
      `Cannot read spring.application.json (from ${json.origin}): it must be a JSON object, such as {"server":{"port":8761}}.`,
    );
  }
  return objectSource(values, json.name);
}

/**
 * Makes the services that Cloud Foundry describes in VCAP_SERVICES available by name, for placeholders such as
 * `${vcap.services.login.credentials.password}`.
 */
export function boundServicesSource(env: Environment): Source {
  const byKind = parseJson(env['VCAP_SERVICES'] ?? '{}') ?? {};
  const services = Object.values(byKind).flat() as ({ name?: string; label?: string } | null)[];
  const byName = Object.fromEntries(services.map((service) => [service?.name ?? service?.label, service]));
  const source = objectSource({ 'vcap.services': byName }, 'environment variable VCAP_SERVICES');
  return { ...source, isEnvironment: true };
}

/**
 * Returns `undefined` for invalid JSON. The parser's error is dropped because its message quotes the text, which
 * may hold secrets.
 */
function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
