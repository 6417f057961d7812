// RSA as Spring Security's `RsaSecretEncryptor` uses it. Each value is encrypted with AES under a random secret of its
// own. The bytes are the length of the RSA block in two bytes, the block that holds the secret, and then the AES data.
import {
  constants,
  createPrivateKey,
  type KeyObject,
  privateDecrypt,
  publicEncrypt,
  randomBytes,
} from 'node:crypto';
import { aesCbc, aesGcm, type BytesCipher, deriveKey } from './aes.js';

const SECRET_BYTES = 16;

export interface RsaForm {
  /** Whether the RSA block is padded with OAEP. Otherwise it is padded as in PKCS#1 v1.5. */
  readonly oaep: boolean;
  /** Whether AES runs in GCM mode. Otherwise it runs in CBC mode. */
  readonly gcm: boolean;
  readonly salt: Buffer;
}

/**
 * Reads an unencrypted PKCS#1 key in PEM, or returns `undefined`. Line breaks and indentation do not matter, because
 * YAML and environment variables often change them.
 */
export function readRsaKey(pem: string): KeyObject | undefined {
  const [, body = ''] = /-----BEGIN RSA PRIVATE KEY-----([^-]*)-----END/.exec(pem) ?? [];
  try {
    const key = Buffer.from(body.replaceAll('\\n', ''), 'base64');
    return createPrivateKey({ key, format: 'der', type: 'pkcs1' });
  } catch {
    return undefined;
  }
}

export function rsa(key: KeyObject, { oaep, gcm, salt }: RsaForm): BytesCipher {
  const padding = oaep ? constants.RSA_PKCS1_OAEP_PADDING : constants.RSA_PKCS1_PADDING;
  const aes = (secret: Buffer): BytesCipher =>
    (gcm ? aesGcm : aesCbc)(deriveKey(secret.toString('hex'), salt));
  return {
    encrypt(plain: Buffer): Buffer {
      const secret = randomBytes(SECRET_BYTES);
      const block = publicEncrypt({ key, padding }, secret);
      const length = Buffer.alloc(2);
      length.writeUInt16BE(block.length);
      return Buffer.concat([length, block, aes(secret).encrypt(plain)]);
    },
    decrypt(encrypted: Buffer): Buffer {
      const end = 2 + encrypted.readUInt16BE();
      const block = encrypted.subarray(2, end);
      const secret = oaep ? privateDecrypt({ key, padding }, block) : secretInPkcs1Block(key, block);
      return aes(secret).decrypt(encrypted.subarray(end));
    },
  };
}

/**
 * Node 20 refuses to remove PKCS#1 v1.5 padding, because the time that it takes to reject a block helps to break other
 * blocks. The secret has a fixed length, so it is cut from the end of the raw block. A block with the wrong header
 * gives a random secret, and so fails later, in the same way as a block with the wrong secret (RFC 5246, 7.4.7.1).
 */
function secretInPkcs1Block(key: KeyObject, block: Buffer): Buffer {
  const substitute = randomBytes(SECRET_BYTES);
  const raw = privateDecrypt({ key, padding: constants.RSA_NO_PADDING }, block);
  const wrongBits = raw[0]! | (raw[1]! ^ 2) | raw.at(-SECRET_BYTES - 1)!;
  return wrongBits === 0 ? raw.subarray(-SECRET_BYTES) : substitute;
}
