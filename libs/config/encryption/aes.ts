// AES as Spring Security's `Encryptors` use it. The bytes are a random initialisation vector, the encrypted data and,
// in GCM mode, the authentication tag.
import { createCipheriv, createDecipheriv, pbkdf2Sync, randomBytes } from 'node:crypto';

const IV_BYTES = 16;
const TAG_BYTES = 16;

export interface BytesCipher {
  encrypt(plain: Buffer): Buffer;
  /** Throws if the bytes are damaged or were encrypted with another key, as far as the mode can tell. */
  decrypt(encrypted: Buffer): Buffer;
}

/** Derives a key from a password as Java does, which takes the password's bytes in UTF-8. */
export function deriveKey(password: string, salt: Buffer): Buffer {
  return pbkdf2Sync(password, salt, 1024, 32, 'sha1');
}

export function aesCbc(key: Buffer): BytesCipher {
  return {
    encrypt(plain: Buffer): Buffer {
      const iv = randomBytes(IV_BYTES);
      const cipher = createCipheriv('aes-256-cbc', key, iv);
      return Buffer.concat([iv, cipher.update(plain), cipher.final()]);
    },
    decrypt(encrypted: Buffer): Buffer {
      const decipher = createDecipheriv('aes-256-cbc', key, encrypted.subarray(0, IV_BYTES));
      return Buffer.concat([decipher.update(encrypted.subarray(IV_BYTES)), decipher.final()]);
    },
  };
}

export function aesGcm(key: Buffer): BytesCipher {
  return {
    encrypt(plain: Buffer): Buffer {
      const iv = randomBytes(IV_BYTES);
      const cipher = createCipheriv('aes-256-gcm', key, iv);
      return Buffer.concat([iv, cipher.update(plain), cipher.final(), cipher.getAuthTag()]);
    },
    decrypt(encrypted: Buffer): Buffer {
      const iv = encrypted.subarray(0, IV_BYTES);
      const decipher = createDecipheriv('aes-256-gcm', key, iv, { authTagLength: TAG_BYTES });
      decipher.setAuthTag(encrypted.subarray(-TAG_BYTES));
      return Buffer.concat([decipher.update(encrypted.subarray(IV_BYTES, -TAG_BYTES)), decipher.final()]);
    },
  };
}
