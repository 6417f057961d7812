import type { Steps } from '#common';
import type { TextCipher } from '#config';
import { SourceUnavailableError } from '../../sources/config-errors.js';
import { TextBuilder } from './text-builder.js';
import type { Value } from './values.js';

const MARK = '{cipher}';

/** A comment line, or an encrypted value in the text of a YAML, JSON or properties file. */
const COMMENT_OR_VALUE = /^[ \t]*[#!].*|\{cipher\}(?<=["'=: \t]\{cipher\})(?:\{[^{}\n]*\})*[A-Za-z\d+/=]+/gm;

export interface DecryptionRules {
  readonly enabled: boolean;
  readonly plainTextEncrypt: boolean;
  readonly prefixInvalidProperties: boolean;
}

/** Decrypts the `{cipher}` values of served files, as Spring's server does. */
export class Decryption {
  constructor(
    private readonly cipher: TextCipher | undefined,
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

  *ofFile(bytes: Buffer): Steps<Buffer> {
    const text = bytes.toString();
    const result = new TextBuilder();
    let from = 0;
    for (const { 0: found, index } of text.matchAll(COMMENT_OR_VALUE)) {
      const replacement = found.startsWith(MARK) ? this.decrypt(found) : found;
      if (replacement === undefined)
        throw new SourceUnavailableError('The file has a {cipher} value that encrypt.key cannot decrypt.');
      result.add(text.slice(from, index) + replacement);
      from = index + found.length;
      yield;
    }
    result.add(text.slice(from));
    return result.finish();
  }

  private decrypt(value: string): string | undefined {
    try {
      return this.cipher?.decrypt(value.slice(MARK.length));
    } catch {
      return undefined;
    }
  }
}
