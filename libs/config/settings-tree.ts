import { binderOf, type Configuration } from './configuration.js';
import { hideUrlPasswords, looksSecret } from './properties/secrets.js';
import { isSettingsClass, keysOf, type KnownKeys } from './binding/settings.js';

type Tree = Record<string, unknown>;

/**
 * Adds Muster's settings to `tree`, the object that a Nest app's `ConfigService` reads, so that the app can look them
 * up. Each value is added under its key in both kebab case and camel case. Secrets, decrypted values and
 * `Key.objects` keys, such as `muster.probes`, are left out, and values that are already in the tree are not overwritten.
 */
export function addToTree(tree: object, configuration: Configuration, known: readonly KnownKeys[]): Tree {
  for (const type of known.filter(isSettingsClass)) {
    const binder = binderOf(configuration);
    const settings = binder.bind(type);
    for (const { key, field, secret, shape } of keysOf(type)) {
      const value: unknown = Reflect.get(settings, field);
      if (secret || looksSecret(key) || shape.kind === 'objects' || value === undefined) continue;
      if (binder.confidentialKeys.has(key)) continue;
      const json = JSON.stringify(value, (name, part: unknown) =>
        binder.confidentialKeys.has(`${key}.${name}`) ? undefined : withoutSecrets(name, part),
      );
      for (const spelling of [key, key.replace(/-(.)/g, (_, letter: string) => letter.toUpperCase())])
        addValue(tree, spelling.split('.'), JSON.parse(json));
    }
  }
  return tree as Tree;
}

function addValue(node: unknown, [name, ...rest]: string[], value: unknown): void {
  if (name === undefined || typeof node !== 'object' || node === null) return;
  if (Reflect.get(node, name) === undefined) Reflect.set(node, name, rest.length > 0 ? {} : value);
  addValue(Reflect.get(node, name), rest, value);
}

function withoutSecrets(name: string, value: unknown): unknown {
  if (looksSecret(name)) return undefined;
  return typeof value === 'string' ? hideUrlPasswords(value) : value;
}
