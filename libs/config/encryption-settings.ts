import { Key } from './binding/key.js';
import { type KnownKeys, noEffect, Settings } from './binding/settings.js';
import { DEFAULT_SALT } from './encryption/configured-cipher.js';

/**
 * Declares the keys for `{cipher}` values, so that they are checked and documented. The cipher reads them directly,
 * because it is needed while other settings classes are being filled in.
 */
@Settings('encrypt')
export class EncryptionSettings {
  @Key.text('The password, or the RSA private key in PEM, that decrypts `{cipher}` values.', { secret: true })
  key?: string;

  @Key.text('The salt that goes with a password, in hexadecimal.')
  salt: string = DEFAULT_SALT;

  @Key.oneOf('The RSA padding of values that Spring encrypted with a key store.', ['DEFAULT', 'OAEP'], {
    name: 'rsa.algorithm',
  })
  rsaAlgorithm: 'DEFAULT' | 'OAEP' = 'DEFAULT';

  @Key.boolean('Whether values that Spring encrypted with a key store use AES-GCM.', { name: 'rsa.strong' })
  rsaStrong: boolean = false;

  @Key.text('The salt of values that Spring encrypted with a key store.', { name: 'rsa.salt' })
  rsaSalt: string = DEFAULT_SALT;
}

export const ENCRYPTION_KEYS: readonly KnownKeys[] = [
  EncryptionSettings,
  noEffect('encrypt', {
    'fail-on-error': 'a value that cannot be decrypted is always an error, and never becomes empty',
    'key-store': 'a key store is not read, so encrypt.key must hold its private key',
  }),
];
