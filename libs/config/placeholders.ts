import { builtInValue, lastResortValue } from './built-in-values.js';
import { ConfigurationError } from './configuration-error.js';
import { HIDDEN, looksSecret } from './secrets.js';
import type { Property } from './sources/property.js';

const MAX_LENGTH = 1024 * 1024;
const MAX_NESTING = 64;

export interface Resolved {
  readonly text: string;
  /** The same, but for what came from a secret. */
  readonly shown: string;
}

/**
 * Fills in `${name}` and `${name:default}`. A property is resolved when it is first read, so that other
 * frameworks' keys can refer to anything, and only once, so that a random value stays the same.
 */
export class Placeholders {
  private readonly resolved: Map<Property, Resolved> = new Map();
  private readonly underway: Property[] = [];

  constructor(
    private readonly lookUp: (name: string) => Property | undefined,
    private readonly ipAddress: () => string,
  ) {}

  resolve(property: Property): Resolved {
    const known = this.resolved.get(property);
    if (known) return known;
    if (this.underway.includes(property)) {
      const circle = [...this.underway, property].map(({ name }) => name).join(' -> ');
      throw this.error(`its placeholders go round in a circle: ${circle}.`);
    }
    this.underway.push(property);
    try {
      const result = this.expand(property.text, this.underway.length);
      this.resolved.set(property, result);
      return result;
    } finally {
      this.underway.pop();
    }
  }

  private expand(template: string, nesting: number): Resolved {
    if (nesting > MAX_NESTING) throw this.error(`its placeholders nest over ${MAX_NESTING} deep.`);
    let text = '';
    let shown = '';
    let position = 0;
    for (let start; (start = template.indexOf('${', position)) >= 0;) {
      const end = indexOutsideBraces(template, '}', start + 2);
      if (end < 0) break;
      const escaped = template[start - 1] === '\\';
      const before = template.slice(position, escaped ? start - 1 : start);
      const value = escaped
        ? literal(template.slice(start, end + 1))
        : this.valueOf(template.slice(start + 2, end), nesting + 1);
      text += before + value.text;
      shown += before + value.shown;
      position = end + 1;
      if (text.length > MAX_LENGTH) throw this.error('its placeholders expand to over 1 MiB.');
    }
    return { text: text + template.slice(position), shown: shown + template.slice(position) };
  }

  private valueOf(placeholder: string, nesting: number): Resolved {
    const colon = indexOutsideBraces(placeholder, ':', 0);
    const name = this.expand(colon < 0 ? placeholder : placeholder.slice(0, colon), nesting).text.trim();
    const value = this.named(name, colon < 0 ? undefined : placeholder.slice(colon + 1), nesting);
    return looksSecret(name) ? { text: value.text, shown: HIDDEN } : value;
  }

  private named(name: string, fallback: string | undefined, nesting: number): Resolved {
    const property = this.lookUp(name);
    if (property) return this.resolve(property);
    const supplied =
      builtInValue(name, this.ipAddress) ??
      (fallback === undefined ? lastResortValue(name, this.ipAddress) : undefined);
    if (supplied !== undefined) return literal(supplied);
    if (fallback !== undefined) return this.expand(fallback, nesting);

    // What looks like a placeholder in a password may be a piece of the password.
    const mayBeSecret = looksSecret(this.underway.at(-1)!.name) && !looksSecret(name);
    const placeholder = mayBeSecret ? 'its placeholder' : `\${${name}}`;
    throw this.error(
      `nothing sets ${placeholder}. Set it, give it a default as in \${name:default}, or write \\\${ for the text itself.`,
    );
  }

  private error(problem: string): ConfigurationError {
    const { name, origin } = this.underway.at(-1)!;
    return new ConfigurationError(`Cannot resolve ${name} (from ${origin}): ${problem}`);
  }
}

function literal(text: string): Resolved {
  return { text, shown: text };
}

function indexOutsideBraces(text: string, wanted: string, from: number): number {
  let depth = 0;
  for (let index = from; index < text.length; index++) {
    if (depth === 0 && text[index] === wanted) return index;
    if (text[index] === '{') depth++;
    else if (text[index] === '}') depth--;
  }
  return -1;
}
