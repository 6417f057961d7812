import { isUtf8 } from 'node:buffer';
import type { BytesCipher } from './aes.js';

/** Encrypts and decrypts values as Spring Cloud does. The encrypted form is the text that follows `{cipher}`. */
export interface TextCipher {
  /**
   * Encrypts a text as Spring's `/encrypt` does. Leading `{key:…}` and `{secret:…}` prefixes are not encrypted but
   * stay in front of the result, and a `{plain}` after them marks where the text itself begins.
   */
  encrypt(text: string): string;
  /** Throws if the text is damaged or was encrypted with another key. The error quotes nothing. */
  decrypt(cipherText: string): string;
}

/** In Spring, prefixes such as `{key:name}` choose a key from a key store. With a single key they are ignored. */
const PREFIXES = /^(?:\{[^{}:]*:[^{}]*\})*(?:\{plain\})?/;

/**
 * The prefixes of a text to encrypt. Spring takes any `{…:…}` for one, and so encrypts a JSON object as the empty
 * text. Here only the names that mean something to Spring count.
 */
const KNOWN_PREFIXES = /^((?:\{(?:key|secret|name|profiles):[^{}]*\})*)(?:\{plain\})?/;

const ALPHABETS = { hex: /^[\da-f]+$/i, base64: /^[a-z\d+/]+={0,2}$/i };

/** Makes a `TextCipher` that encrypts with the first of `ciphers`, and decrypts with the first of them that fits. */
export function textCipher(
  encoding: 'hex' | 'base64',
  ciphers: readonly [BytesCipher, ...BytesCipher[]],
): TextCipher {
  return {
    encrypt(text: string): string {
      const [skipped, prefixes = ''] = KNOWN_PREFIXES.exec(text)!;
      const encrypted = ciphers[0].encrypt(Buffer.from(text.slice(skipped.length)));
      return prefixes.replace(/\{(name|profiles):[^{}]*\}/g, '') + encrypted.toString(encoding);
    },
    decrypt(cipherText: string): string {
      const encoded = cipherText.replace(PREFIXES, '').trim();
      // `Buffer.from` silently skips what it cannot decode, so the alphabet is checked first.
      const isWhole = ALPHABETS[encoding].test(encoded) && (encoding !== 'hex' || encoded.length % 2 === 0);
      for (const cipher of isWhole ? ciphers : []) {
        const text = decryptedText(cipher, Buffer.from(encoded, encoding));
        if (text !== undefined) return text;
      }
      throw new Error('The value was not encrypted with this encrypt.key, or it is damaged.');
    },
  };
}

/**
 * AES-CBC has no checksum, and with a wrong key one value in 256 still ends in valid padding. The random bytes that
 * come out are almost never valid UTF-8, which is what gives them away.
 */
function decryptedText(cipher: BytesCipher, encrypted: Buffer): string | undefined {
  try {
    const plain = cipher.decrypt(encrypted);
    return isUtf8(plain) ? plain.toString() : undefined;
  } catch {
    return undefined;
  }
}
