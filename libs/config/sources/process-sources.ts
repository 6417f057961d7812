import { ConfigurationError, property, type Property, type Source } from '../properties/property.js';
import { objectSource } from './object-source.js';

export type Environment = Readonly<Record<string, string | undefined>>;

/** Takes `--key=value`, `--key value`, `--key` for true, and a JVM's `-Dkey=value`. */
export function argumentSource(args: readonly string[]): Source {
  const properties: Property[] = [];
  for (let index = 0; index < args.length; index++) {
    if (args[index] === '--') continue;
    const [, name, inline] = /^(?:--|-D)([^=]+)(?:=(.*))?$/s.exec(args[index]!) ?? [];
    if (name === undefined) {
      // The argument is not quoted: it may be the second half of a password with a space in it.
      throw new ConfigurationError(
        `Argument ${index + 1} is not a setting. Write settings as --key=value, such as --server.port=8761.`,
      );
    }
    const valueFollows = inline === undefined && /^(?!--|-D)/.test(args[index + 1] ?? '--');
    properties.push(property(name, valueFollows ? args[++index]! : (inline ?? 'true'), 'the command line'));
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
  return { properties };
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

/** Cloud Foundry's bound services by name, as in `${vcap.services.login.credentials.password}`. */
export function boundServicesSource(env: Environment): Source {
  const byKind = parseJson(env['VCAP_SERVICES'] ?? '{}') ?? {};
  const services = Object.values(byKind).flat() as ({ name?: string; label?: string } | null)[];
  const byName = Object.fromEntries(services.map((service) => [service?.name ?? service?.label, service]));
  return objectSource({ 'vcap.services': byName }, 'environment variable VCAP_SERVICES');
}

/** The parser's own message is dropped because it quotes the text, secrets included. */
function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
