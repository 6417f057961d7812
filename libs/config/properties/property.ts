import { relaxed, splitKey } from './key-names.js';

/** One key with one text, as some source wrote it. */
export interface Property {
  readonly name: string;
  readonly path: readonly string[];
  readonly relaxedName: string;
  /** Placeholders are still in it. */
  readonly text: string;
  /** Where to go and change it, such as `application.yml:12`. */
  readonly origin: string;
  /** The name is an environment variable's, which cannot tell case, or a dot from a dash. */
  readonly variable: boolean;
}

/** One layer of configuration: the arguments, the environment, or one document of a file. */
export interface Source {
  readonly properties: readonly Property[];
  /** A list that is given twice holds both values, instead of the later one. */
  readonly accumulates?: boolean;
  /** It repeats another source under other names, which that source's placeholders may well refer to. */
  readonly hiddenFromPlaceholders?: boolean;
}

export function property(name: string, text: string, origin: string): Property {
  return { name, path: splitKey(name), relaxedName: relaxed(name), text, origin, variable: false };
}

export function childKey(parent: string, child: string): string {
  return parent === '' || child.startsWith('[') ? parent + child : `${parent}.${child}`;
}

/** A setting or configuration file that cannot be used. The message is complete, and free of secrets. */
export class ConfigurationError extends Error {
  override readonly name: string = 'ConfigurationError';
}
