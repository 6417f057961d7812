import { toBoolean } from '../properties/booleans.js';
import { ConfigurationError } from '../properties/property.js';
import { aesCbc, deriveKey } from './aes.js';
import { readRsaKey, rsa, type RsaForm } from './rsa.js';
import { type TextCipher, textCipher } from './text-cipher.js';

export const DEFAULT_SALT = 'deadbeef';

/** Returns the value of a key, with its placeholders filled in. */
type ReadKey = (key: string) => string | undefined;

/** Spring uses this form with an RSA key in `encrypt.key`, whatever `encrypt.rsa.*` says. */
const PEM_KEY_FORM: RsaForm = { oaep: false, gcm: false, salt: Buffer.from(DEFAULT_SALT, 'hex') };

/**
 * Makes the cipher that the keys below `encrypt` describe, or returns `undefined` if they name no key. Throws a
 * `ConfigurationError` if they name one that cannot be used.
 */
export function configuredCipher(read: ReadKey): TextCipher | undefined {
  const key = read('encrypt.key') ?? '';
  const hasKeyStore = Boolean(read('encrypt.key-store.location')?.trim());
  // This is Spring's own test. To Spring, a PKCS#8 key (`BEGIN PRIVATE KEY`) is just a long password.
  if (key.includes('RSA PRIVATE KEY')) return rsaCipher(key, read, hasKeyStore);
  if (hasKeyStore) {
    throw new ConfigurationError(
      'Muster does not read encrypt.key-store. Export its private key with keytool and "openssl rsa -traditional", ' +
        'and set encrypt.key to the result, which begins with "-----BEGIN RSA PRIVATE KEY-----".',
    );
  }
  if (key.trim() === '') return undefined;
  if (key.startsWith('ssh-rsa') || key.includes('RSA PUBLIC KEY'))
    throw new ConfigurationError('encrypt.key is a public key, which cannot decrypt. Give the private key.');

  const salt = read('encrypt.salt')?.trim() || DEFAULT_SALT;
  if (!isHex(salt))
    throw new ConfigurationError('encrypt.salt must be an even number of hexadecimal digits, in quotes.');
  return textCipher('hex', [aesCbc(deriveKey(key, Buffer.from(salt, 'hex')))]);
}

/**
 * Spring applies `encrypt.rsa.*` only to a key from a key store, and `encrypt.key` may hold a key that was exported
 * from one. So both forms are decrypted, and new values get the form that Spring would give them.
 */
function rsaCipher(pem: string, read: ReadKey, hasKeyStore: boolean): TextCipher {
  const key = readRsaKey(pem);
  if (key === undefined) {
    throw new ConfigurationError(
      'encrypt.key is not a complete RSA private key. Give the whole PEM text, with no passphrase.',
    );
  }
  const salt = read('encrypt.rsa.salt')?.trim() || DEFAULT_SALT;
  const withKeyStore = rsa(key, {
    oaep: read('encrypt.rsa.algorithm')?.trim().toUpperCase() === 'OAEP',
    gcm: toBoolean(read('encrypt.rsa.strong')?.trim() ?? '') === true,
    salt: Buffer.from(salt, isHex(salt) ? 'hex' : 'utf8'),
  });
  const withPemKey = rsa(key, PEM_KEY_FORM);
  return textCipher('base64', hasKeyStore ? [withKeyStore, withPemKey] : [withPemKey, withKeyStore]);
}

function isHex(text: string): boolean {
  return /^([\da-f]{2})+$/i.test(text);
}
