import { builtInValue, lastResortValue } from './built-in-values.js';
import type { TextCipher } from '../encryption/text-cipher.js';
import { ConfigurationError, type Property } from '../properties/property.js';
import { HIDDEN, isEncryptionKey, looksEncrypted, looksSecret } from '../properties/secrets.js';

/**
 * The key `eureka.instance.metadata-map` in lower case and without separators, as keys are compared. Muster only
 * passes metadata on to other programs, so it tolerates values there that it cannot resolve.
 */
export const METADATA = 'eurekainstancemetadatamap';

const CIPHER = '{cipher}';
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
  /** True if a part of the text was decrypted or is the key that decrypts. It is then a secret under any name. */
  readonly confidential?: boolean;
}

/**
 * Fills in `${name}` and `${name:default}`, and decrypts `{cipher}` values. A property is resolved only when it is
 * first read, so that a broken placeholder or an undecryptable value in another framework's key does no harm. The
 * result is kept, so that a random value stays the same.
 */
export class Placeholders {
  private readonly resolved: Map<Property, Resolved> = new Map();
  private readonly resolving: Property[] = [];

  constructor(
    private readonly lookUp: (name: string) => Property | undefined,
    private readonly ipAddress: () => string,
    private readonly cipher: () => TextCipher | undefined,
  ) {}

  resolve(property: Property): Resolved {
    const known = this.resolved.get(property);
    if (known) return known;
    if (property.unreadable !== undefined) {
      if (!isPassedOn(property.name, property.relaxedName)) throw new ConfigurationError(property.unreadable);
      return { ...literal(property.text), problem: property.unreadable };
    }
    if (this.resolving.includes(property)) {
      const circle = [...this.resolving, property].map(({ name }) => name).join(' -> ');
      throw this.error(`its placeholders go round in a circle: ${circle}.`);
    }
    this.resolving.push(property);
    try {
      const expanded = this.expand(property.text, this.resolving.length);
      const result = this.checkEncryption(property, this.decrypted(property, expanded));
      this.resolved.set(property, result);
      return result;
    } finally {
      this.resolving.pop();
    }
  }

  /** Hides each value that has been decrypted so far, wherever a message quotes it as a whole word or path. */
  hideDecrypted(message: string): string {
    // No message quotes a value whose name marks it as a secret. Hiding such a value anyway would give away a weak
    // password, such as `password`, by the gap that it leaves in a sentence.
    const texts = [...this.resolved]
      .filter(([{ name }, { confidential }]) => confidential && !looksSecret(name))
      .map(([, { text }]) => text.trim())
      .filter((text) => text !== '' && message.includes(text))
      .sort((a, b) => b.length - a.length);
    return texts.reduce((hidden, text) => {
      const escaped = text.replace(/[$()*+.?[\\\]^{|}]/g, '\\$&');
      return hidden.replace(new RegExp(`(?<![\\w.-])${escaped}(?![.-]?\\w)`, 'g'), HIDDEN);
    }, message);
  }

  /** Decrypts a value that is encrypted as a whole. Without a key it is left for `checkEncryption` to refuse. */
  private decrypted({ name, relaxedName, confidential }: Property, resolved: Resolved): Resolved {
    const written = resolved.text.trimStart();
    if (!written.startsWith(CIPHER))
      return confidential || isEncryptionKey(name)
        ? { ...resolved, shown: HIDDEN, confidential: true }
        : resolved;
    if (this.resolving.some((property) => /^encrypt(key|salt|rsa)/.test(property.relaxedName)))
      throw this.error(`it is encrypted, but it is itself needed for decrypting. ${GIVE_THE_VALUE}`);

    let cipher: TextCipher | undefined;
    let plain: string | undefined;
    try {
      cipher = this.cipher();
      plain = cipher?.decrypt(written.slice(CIPHER.length));
    } catch (error) {
      const problem = `it is encrypted, and cannot be decrypted. ${(error as Error).message}`;
      if (cipher === undefined && isPassedOn(name, relaxedName))
        return { ...resolved, problem: this.describe(problem) };
      throw this.error(problem);
    }
    if (plain === undefined) return resolved;

    // Spring fills in the placeholders of a decrypted text too. The usual message would quote a part of that text.
    const { text, problem } = this.expand(plain, this.resolving.length);
    const unresolved =
      'nothing sets a placeholder in its decrypted text. Set it, or encrypt \\${ for the text itself.';
    return { text, shown: HIDDEN, confidential: true, problem: problem && this.describe(unresolved) };
  }

  private checkEncryption({ name, relaxedName }: Property, resolved: Resolved): Resolved {
    if (!looksEncrypted(resolved.text, this.lookUp('jasypt.encryptor.property.prefix')?.text))
      return resolved;
    const problem =
      resolved.text.trimStart().startsWith(CIPHER) && !resolved.confidential
        ? `it is encrypted, and encrypt.key is not set. Set it, for example in the variable ENCRYPT_KEY.`
        : `it is encrypted, and Muster decrypts only a whole value that starts with ${CIPHER}. ${GIVE_THE_VALUE}`;
    if (isPassedOn(name, relaxedName)) return { ...resolved, problem: this.describe(problem) };
    throw this.error(problem);
  }

  private expand(template: string, nesting: number): Resolved {
    if (nesting > MAX_NESTING) throw this.error(`its placeholders nest over ${MAX_NESTING} deep.`);
    let text = '';
    let shown = '';
    let problem: string | undefined;
    let confidential: boolean | undefined;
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
      confidential ||= value.confidential;
      position = end + 1;
      if (text.length > MAX_LENGTH) throw this.error('its placeholders expand to over 1 MiB.');
    }
    const rest = template.slice(position);
    return { text: text + rest, shown: shown + rest, problem, confidential };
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

/** Whether Muster only passes a value on to other programs, which may be able to decrypt it. */
function isPassedOn(name: string, relaxedName: string): boolean {
  return relaxedName.startsWith(METADATA) && !looksSecret(name);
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
