import { builtInValue, lastResortValue } from './built-in-values.js';
import { ConfigurationError, type Property } from '../properties/property.js';
import { HIDDEN, looksEncrypted, looksSecret } from '../properties/secrets.js';

/**
 * The key `eureka.instance.metadata-map` in lower case and without separators, as keys are compared. Muster only
 * passes metadata on to other programs, so it tolerates values there that it cannot resolve.
 */
export const METADATA = 'eurekainstancemetadatamap';

const MAX_LENGTH = 1024 * 1024;
const MAX_NESTING = 64;
const GIVE_THE_VALUE = 'Give the value itself, in a variable or in a file of a configtree: import.';

export interface Resolved {
  readonly text: string;
  /** The text in a form that is safe to print, with asterisks for any part that came from a secret. */
  readonly shown: string;
  /**
   * A message that says why `text` is not what the user meant, for example because a placeholder could not be
   * filled in.
   */
  readonly problem?: string;
}

/**
 * Fills in `${name}` and `${name:default}`. A property is resolved only when it is first read, so that a broken
 * placeholder in another framework's key does no harm. The result is kept, so that a random value stays the same.
 */
export class Placeholders {
  private readonly resolved: Map<Property, Resolved> = new Map();
  private readonly resolving: Property[] = [];

  constructor(
    private readonly lookUp: (name: string) => Property | undefined,
    private readonly ipAddress: () => string,
  ) {}

  resolve(property: Property): Resolved {
    const known = this.resolved.get(property);
    if (known) return known;
    if (this.resolving.includes(property)) {
      const circle = [...this.resolving, property].map(({ name }) => name).join(' -> ');
      throw this.error(`its placeholders go round in a circle: ${circle}.`);
    }
    this.resolving.push(property);
    try {
      const result = this.checkEncryption(property, this.expand(property.text, this.resolving.length));
      this.resolved.set(property, result);
      return result;
    } finally {
      this.resolving.pop();
    }
  }

  private checkEncryption({ name, relaxedName }: Property, resolved: Resolved): Resolved {
    if (!looksEncrypted(resolved.text, this.lookUp('jasypt.encryptor.property.prefix')?.text))
      return resolved;
    const problem = `it is encrypted, and Muster cannot decrypt it. ${GIVE_THE_VALUE}`;
    if (relaxedName.startsWith(METADATA) && !looksSecret(name))
      return { ...resolved, problem: this.describe(problem) };
    throw this.error(problem);
  }

  private expand(template: string, nesting: number): Resolved {
    if (nesting > MAX_NESTING) throw this.error(`its placeholders nest over ${MAX_NESTING} deep.`);
    let text = '';
    let shown = '';
    let problem: string | undefined;
    let position = 0;
    for (;;) {
      const start = template.indexOf('${', position);
      if (start < 0) break;
      const end = indexOutsideBraces(template, '}', start + 2);
      if (end < 0) break;
      const escaped = template[start - 1] === '\\';
      const before = template.slice(position, escaped ? start - 1 : start);
      const value = escaped
        ? literal(template.slice(start, end + 1))
        : this.valueOf(template.slice(start + 2, end), nesting + 1);
      text += before + value.text;
      shown += before + value.shown;
      problem ??= value.problem;
      position = end + 1;
      if (text.length > MAX_LENGTH) throw this.error('its placeholders expand to over 1 MiB.');
    }
    return { text: text + template.slice(position), shown: shown + template.slice(position), problem };
  }

  private valueOf(placeholder: string, nesting: number): Resolved {
    // `${sm://name}` refers to Google's Secret Manager. Without this check, the text after the colon would be read
    // as a default value, and the secret's name would become the password.
    if (/^sm(:\/\/|@)/.test(placeholder))
      throw this.error(`it is in Google's Secret Manager. ${GIVE_THE_VALUE}`);
    const colon = indexOutsideBraces(placeholder, ':', 0);
    const name = this.expand(colon < 0 ? placeholder : placeholder.slice(0, colon), nesting)
      .text.trim()
      .replaceAll('\\:', ':');
    const value = this.named(name, colon < 0 ? undefined : placeholder.slice(colon + 1), nesting);
    return looksSecret(name) ? { ...value, shown: HIDDEN } : value;
  }

  private named(name: string, fallback: string | undefined, nesting: number): Resolved {
    const property = this.lookUp(name);
    if (property) return this.resolve(property);
    const supplied =
      builtInValue(name, this.ipAddress) ??
      (fallback === undefined ? lastResortValue(name, this.ipAddress) : undefined);
    if (supplied !== undefined) return literal(supplied);
    if (fallback !== undefined) return this.expand(fallback, nesting);

    // In a password, text that looks like a placeholder may really be part of the password, so the message must
    // not quote it.
    const mayBeSecret = looksSecret(this.resolving.at(-1)!.name) && !looksSecret(name);
    const placeholder = mayBeSecret ? 'its placeholder' : `\${${name}}`;
    const problem = this.describe(
      `nothing sets ${placeholder}. Set it, give it a default as in \${name:default}, or write \\\${ for the text itself.`,
    );
    const text = `\${${name}}`;
    return { text, shown: mayBeSecret ? HIDDEN : text, problem };
  }

  private describe(problem: string): string {
    const { name, origin } = this.resolving.at(-1)!;
    return `Cannot resolve ${name} (from ${origin}): ${problem}`;
  }

  private error(problem: string): ConfigurationError {
    return new ConfigurationError(this.describe(problem));
  }
}

function literal(text: string): Resolved {
  return { text, shown: text };
}

function indexOutsideBraces(text: string, wanted: string, from: number): number {
  let depth = 0;
  for (let index = from; index < text.length; index++) {
    if (depth === 0 && text[index] === wanted && (wanted !== ':' || text[index - 1] !== '\\')) return index;
    if (text[index] === '{') depth++;
    else if (text[index] === '}') depth--;
  }
  return -1;
}
