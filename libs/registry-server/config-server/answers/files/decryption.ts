import type { Steps } from '#common';
import { cipherOf, type Configuration, ConfigurationError, type TextCipher } from '#config';
import { SourceUnavailableError } from '../../sources/config-errors.js';
import { doubleQuoted, propertiesEscaped, yamlQuoted } from './escapes.js';
import { TextBuilder } from './text-builder.js';
import { BrokenFileError, CIPHER_MARK as MARK, type Value } from './values.js';

/** A comment line, or an encrypted value in the text of a YAML, JSON or properties file. */
const COMMENT_OR_VALUE = /^[ \t]*[#!].*|\{cipher\}(?<=["'=: \t]\{cipher\})(?:\{[^{}\n]*\})*[A-Za-z\d+/=]+/gm;

export interface DecryptionRules {
  readonly enabled: boolean;
  readonly plainTextEncrypt: boolean;
  readonly prefixInvalidProperties: boolean;
}

/** Stands for a key that the settings name and that cannot be used, such as one in a key store. */
export class UnusableKey {
  constructor(readonly reason: string) {}
}

/** An unusable key does not stop the registry. It fails only the requests that need it. */
export function servingCipherOf(configuration: Configuration): TextCipher | UnusableKey | undefined {
  try {
    return cipherOf(configuration);
  } catch (error) {
    if (error instanceof ConfigurationError) return new UnusableKey(error.message);
    throw error;
  }
}

/** Decrypts the `{cipher}` values of served files, as Spring's server does. */
export class Decryption {
  constructor(
    private readonly cipher: TextCipher | UnusableKey | undefined,
    private readonly rules: DecryptionRules,
  ) {}

  /** Returns a document's values with the encrypted ones moved to the end, and the keys that could not be decrypted. */
  *ofValues(values: ReadonlyMap<string, Value>): Steps<{ values: Map<string, Value>; failed: string[] }> {
    const result = new Map<string, Value>();
    const encrypted: [string, string][] = [];
    const failed: string[] = [];
    for (const [key, value] of values) {
      if (this.rules.enabled && typeof value === 'string' && value.startsWith(MARK))
        encrypted.push([key, value]);
      else result.set(key, value);
      yield;
    }
    if (encrypted.length > 0 && this.cipher instanceof UnusableKey)
      throw new BrokenFileError(`it has a {cipher} value. ${this.cipher.reason}`);
    for (const [key, value] of encrypted) {
      const text = this.decrypt(value);
      if (text === undefined) failed.push(key);
      if (text === undefined && this.rules.prefixInvalidProperties) result.set(`invalid.${key}`, '<n/a>');
      else result.set(key, text ?? value.slice(MARK.length));
      yield;
    }
    return { values: result, failed };
  }

  appliesToFile(path: string): boolean {
    return this.rules.enabled && this.rules.plainTextEncrypt && /\.(ya?ml|json|properties)$/i.test(path);
  }

  /** Writes each decrypted text as the file's format requires, and leaves all other bytes as they are. */
  *ofFile(bytes: Buffer, path: string): Steps<Buffer> {
    const text = bytes.toString('latin1');
    const result = new TextBuilder();
    let from = 0;
    for (const { 0: found, index } of text.matchAll(COMMENT_OR_VALUE)) {
      yield;
      if (!found.startsWith(MARK)) continue;
      const secret = this.decrypt(found);
      if (secret === undefined)
        throw new SourceUnavailableError('The file has a {cipher} value that encrypt.key cannot decrypt.');
      const end = index + found.length;
      if (/\.properties$/i.test(path)) {
        result.add(bytes.subarray(from, index));
        result.add(propertiesEscaped(secret));
        from = end;
        continue;
      }
      const quote = text[index - 1];
      if ((quote !== '"' && quote !== "'") || text[end] !== quote)
        throw new SourceUnavailableError('The file has a {cipher} value that is not alone in its quotes.');
      result.add(bytes.subarray(from, index - 1));
      result.add(quote === '"' ? doubleQuoted(secret) : yamlQuoted(secret));
      from = end + 1;
    }
    result.add(bytes.subarray(from));
    return result.finish();
  }

  private decrypt(value: string): string | undefined {
    if (this.cipher instanceof UnusableKey) throw new SourceUnavailableError(this.cipher.reason);
    try {
      return this.cipher?.decrypt(value.slice(MARK.length));
    } catch {
      return undefined;
    }
  }
}
