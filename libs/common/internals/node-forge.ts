// Gets the cipher for an encrypted part of a PKCS12 file from node-forge.
//
// Node's own crypto module lacks the RC2 cipher that Java 8 uses in key stores, and node-forge's documented PKCS12
// reader fails on secret keys and on passwords beyond ASCII. So Muster reads the file itself, and relies on two
// functions that node-forge exports but does not document.
import type * as Forge from 'node-forge';
import { lazyRequire, PrivatePart } from '#config';
import { PROCESS_WARNINGS } from './process-warnings.js';

/** A `password` of `null` means no password at all, which PKCS12 treats differently from an empty one. */
interface PasswordFunctions {
  /** Returns a started cipher that decrypts with the algorithm named by `oid`. */
  getCipher(oid: string, parameters: Forge.asn1.Asn1, password: string | null): Forge.cipher.BlockCipher;
  /** Derives a key from a password, as appendix B of RFC 7292 describes. */
  generateKey: typeof Forge.pkcs12.generateKey;
}

const PASSWORD_FUNCTIONS = new PrivatePart(
  'node-forge',
  'pki.pbe.getCipher or pkcs12.generateKey',
  'PKCS12 key stores and trust stores cannot be read.',
);

/** Returns the two functions. Throws if either is missing, so that a store is never used unchecked. */
export function passwordFunctions(forge: typeof Forge = lazyRequire.forge()): PasswordFunctions {
  const getCipher = (forge.pki as { pbe?: Partial<PasswordFunctions> }).pbe?.getCipher;
  const generateKey = forge.pkcs12?.generateKey;
  const arePresent = typeof getCipher === 'function' && typeof generateKey === 'function';
  if (!PASSWORD_FUNCTIONS.check(arePresent, PROCESS_WARNINGS)) {
    throw new Error(
      'this version of node-forge cannot read a PKCS12 file for Muster; convert the file to PEM',
    );
  }
  return { getCipher: getCipher!, generateKey };
}
