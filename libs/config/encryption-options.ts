/** The key with which `{cipher}` values are decrypted. */
export interface EncryptionOptions {
  /** A password, or an RSA private key in PEM that begins with `-----BEGIN RSA PRIVATE KEY-----`. Default: none. */
  key?: string | undefined;
  /** The salt that goes with a password, in hexadecimal. Default: `deadbeef`. */
  salt?: string;
  /** How Spring encrypted the values, if it took the RSA key from a key store. */
  rsa?: {
    /** The RSA padding. Default: `DEFAULT`, which is that of PKCS#1 v1.5. */
    algorithm?: 'DEFAULT' | 'OAEP';
    /** Whether AES runs in GCM mode instead of CBC mode. Default: `false`. */
    strong?: boolean;
    /** The salt for the AES key. Default: `deadbeef`. */
    salt?: string;
  };
}
