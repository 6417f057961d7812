import { relaxed, splitKey } from './key-names.js';

/** One key and its value, exactly as a configuration source wrote them. */
export interface Property {
  readonly name: string;
  readonly path: readonly string[];
  readonly relaxedName: string;
  /** The value as text. Placeholders such as `${PORT}` have not been filled in yet. */
  readonly text: string;
  /** The value as a number or boolean, if its source has such types and wrote it as one. */
  readonly typed?: number | boolean;
  /** Where the user set the value, such as `application.yml:12`, for messages. */
  readonly origin: string;
  /**
   * True if `name` is that of an environment variable, which cannot express case, or the difference between a dot
   * and a dash.
   */
  readonly variable: boolean;
  /** If the source has the key but no value for it, this is the message of the error that reading the key gives. */
  readonly unreadable?: string;
  /** True if the text was decrypted before it reached this source. */
  readonly confidential?: boolean;
}

/** One layer of configuration: the arguments, the environment, or one document of a file. */
export interface Source {
  readonly properties: readonly Property[];
  /**
   * When true, a list key that this source gives twice gets both values. Otherwise the later value replaces the
   * earlier.
   */
  readonly accumulates?: boolean;
  /**
   * When true, placeholders do not look in this source. That is for a source that copies another's values to new
   * key names, where a placeholder in the original could otherwise end up referring to its own copy.
   */
  readonly hiddenFromPlaceholders?: boolean;
  /** When true, the source describes the process's surroundings, so most of its keys are not the app's settings. */
  readonly isEnvironment?: boolean;
}

export function property(name: string, text: string, origin: string): Property {
  return { name, path: splitKey(name), relaxedName: relaxed(name), text, origin, variable: false };
}

/** The text that a Config Server sends in place of a value that it could not decrypt. */
export const NO_VALUE = '<n/a>';

/** A key that is set, and so hides weaker sources and the defaults of placeholders, but that throws when it is read. */
export function unreadableProperty(name: string, origin: string, message: string): Property {
  return { ...property(name, NO_VALUE, origin), unreadable: message };
}

/**
 * Returns the boolean or number that `text` spells. A number counts only if it prints as the same text again, so that
 * version 1.10, the code 007 and an id of twenty digits stay text.
 */
export function typedValueOf(text: string): number | boolean | undefined {
  if (text === 'true' || text === 'false') return text === 'true';
  return Number.isFinite(Number(text)) && String(Number(text)) === text ? Number(text) : undefined;
}

export function childKey(parent: string, child: string): string {
  return parent === '' || child.startsWith('[') ? parent + child : `${parent}.${child}`;
}

/**
 * Reports a setting or configuration file that cannot be used. The message needs no further context and contains
 * no secrets, so it can be shown to the user as it is.
 */
export class ConfigurationError extends Error {
  override readonly name: string = 'ConfigurationError';
}
