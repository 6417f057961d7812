import { createHmac, createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';
import type * as Forge from 'node-forge';
import { lazyRequire } from '#config';
import { passwordFunctions } from './internals/node-forge.js';

type Asn1 = Forge.asn1.Asn1;
/** `null` means no password at all, which PKCS12 treats differently from an empty password. */
type Password = string | null;

const OIDS = {
  encryptedData: '1.2.840.113549.1.7.6',
  pbes2: '1.2.840.113549.1.5.13',
  keyBag: '1.2.840.113549.1.12.10.1.1',
  encryptedKeyBag: '1.2.840.113549.1.12.10.1.2',
  certificateBag: '1.2.840.113549.1.12.10.1.3',
  friendlyName: '1.2.840.113549.1.9.20',
  localKeyId: '1.2.840.113549.1.9.21',
  trustedByJava: '2.16.840.1.113894.746875.1.1',
};
const MAC_DIGESTS = ['sha1', 'sha256', 'sha384', 'sha512'] as const;
const MAC_KEY_ID = 3;

export const WRONG_PASSWORD = 'the password is wrong';

interface Bag {
  readonly type: string;
  readonly value: Asn1;
  readonly attributes: ReadonlyMap<string, string>;
}

/**
 * Reads the keys and certificates of a PKCS12 file (RFC 7292). Node's `pfx` option is not used, because it would
 * trust the authorities in a key store, and can read neither a trust store nor the RC2 encryption of Java 8.
 * node-forge's own reader fails on secret keys and on passwords beyond ASCII, so only its ASN.1 parser and its
 * ciphers are used.
 */
export class Pkcs12 {
  private readonly password: Password;
  private readonly bags: Bag[];

  constructor(content: Buffer, password: string = '') {
    const pfx = parse(content.toString('binary'));
    const safes = bytesOf(at(pfx, 1, 1));
    const mac = childrenOf(pfx)[2];
    const fitting = [password, ...(password ? [] : [null])].find(
      (each) => !mac || verifies(mac, safes, each),
    );
    if (fitting === undefined) throw new Error(WRONG_PASSWORD);
    this.password = fitting;
    this.bags = childrenOf(parse(safes)).flatMap((safe) => childrenOf(this.open(safe)).map(bagOf));
  }

  /**
   * Returns a private key and all certificates of the file, with the key's own certificate first. If the file has
   * several keys, `alias` chooses among them.
   */
  identity(alias?: string, keyPassword?: string): { key: KeyObject; certificates: X509Certificate[] } {
    const bag = this.keyBag(alias);
    const isOwn = ({ attributes }: Bag): number =>
      Number(attributes.get(OIDS.localKeyId) === bag.attributes.get(OIDS.localKeyId));
    const certificates = this.ofType(OIDS.certificateBag).sort((a, b) => isOwn(b) - isOwn(a));
    const info = bag.type === OIDS.keyBag ? bag.value : this.decryptKey(bag.value, keyPassword);
    const der = Buffer.from(lazyRequire.forge().asn1.toDer(info).getBytes(), 'binary');
    return {
      key: createPrivateKey({ key: der, format: 'der', type: 'pkcs8' }),
      certificates: certificates.map(certificateOf),
    };
  }

  /**
   * Returns the certificates to trust when the file is used as a trust store. As in Java, an authority is not
   * trusted merely because it is part of a private key's certificate chain.
   */
  trusted(): X509Certificate[] {
    const hasKeys = this.ofType(OIDS.keyBag, OIDS.encryptedKeyBag).length > 0;
    return this.ofType(OIDS.certificateBag)
      .filter(
        ({ attributes }) => !hasKeys || attributes.has(OIDS.trustedByJava) || attributes.has(OIDS.localKeyId),
      )
      .map(certificateOf);
  }

  private keyBag(alias: string | undefined): Bag {
    const keys = this.ofType(OIDS.keyBag, OIDS.encryptedKeyBag);
    if (keys.length === 0) throw new Error('it holds no private key');
    if (!alias || keys.length === 1) return keys[0]!;
    const aliases = keys.map(({ attributes }) => attributes.get(OIDS.friendlyName)?.toLowerCase());
    const named = keys[aliases.indexOf(alias.toLowerCase())];
    if (!named) throw new Error(`no key has that alias; its aliases are ${aliases.join(', ')}`);
    return named;
  }

  private decryptKey(info: Asn1, keyPassword: string | undefined): Asn1 {
    try {
      return decrypt(at(info, 0), at(info, 1), this.password);
    } catch (error) {
      if (!keyPassword) throw error;
      return decrypt(at(info, 0), at(info, 1), keyPassword);
    }
  }

  private open(safe: Asn1): Asn1 {
    if (oidOf(at(safe, 0)) !== OIDS.encryptedData) return parse(bytesOf(at(safe, 1)));
    return decrypt(at(safe, 1, 0, 1, 1), at(safe, 1, 0, 1, 2), this.password);
  }

  private ofType(...types: string[]): Bag[] {
    return this.bags.filter(({ type }) => types.includes(type));
  }
}

/**
 * Checks the password against the file's message authentication code (MAC). If the MAC uses a digest that is not
 * supported here, the check passes, and a wrong password shows later, when decryption fails.
 */
function verifies(mac: Asn1, content: string, password: Password): boolean {
  const { md, pki, util } = lazyRequire.forge();
  const name = MAC_DIGESTS.find((each) => pki.oids[each] === oidOf(at(mac, 0, 0, 0)));
  if (!name) return true;
  const digest = md[name].create();
  const salt = util.createBuffer(bytesOf(at(mac, 1)));
  const count = childrenOf(mac)[2];
  const iterations = count ? parseInt(util.bytesToHex(bytesOf(count)), 16) : 1;
  const key = passwordFunctions().generateKey(
    password,
    salt,
    MAC_KEY_ID,
    iterations,
    digest.digestLength,
    digest,
  );
  const hmac = createHmac(name, Buffer.from(key.getBytes(), 'binary')).update(content, 'binary');
  return hmac.digest('binary') === bytesOf(at(mac, 0, 1));
}

function decrypt(algorithm: Asn1, encrypted: Asn1, password: Password): Asn1 {
  const { util } = lazyRequire.forge();
  const oid = oidOf(at(algorithm, 0));
  const secret = oid === OIDS.pbes2 ? util.encodeUtf8(password ?? '') : password;
  const cipher = passwordFunctions().getCipher(oid, at(algorithm, 1), secret);
  cipher.update(util.createBuffer(bytesOf(encrypted)));
  try {
    if (cipher.finish()) return parse(cipher.output.getBytes());
  } catch {
    // A wrong password can yield garbage whose padding happens to be valid, and parsing that garbage throws.
  }
  throw new Error(WRONG_PASSWORD);
}

function bagOf(bag: Asn1): Bag {
  const attributes = childrenOf(childrenOf(bag)[2]).map(
    (each) => [oidOf(at(each, 0)), bytesOf(at(each, 1))] as const,
  );
  return { type: oidOf(at(bag, 0)), value: at(bag, 1, 0), attributes: new Map(attributes) };
}

function certificateOf({ value }: Bag): X509Certificate {
  return new X509Certificate(Buffer.from(bytesOf(at(value, 1)), 'binary'));
}

function parse(der: string): Asn1 {
  // node-forge takes an object of options here, but its type declarations know only the older boolean argument.
  const options = { parseAllBytes: false, decodeBitStrings: false } as unknown as boolean;
  return lazyRequire.forge().asn1.fromDer(der, options);
}

function childrenOf(node: Asn1 | undefined): Asn1[] {
  return Array.isArray(node?.value) ? node.value : [];
}

function at(root: Asn1, ...path: number[]): Asn1 {
  const node = path.reduce<Asn1 | undefined>((parent, index) => childrenOf(parent)[index], root);
  if (!node) throw new Error('it is neither a PEM nor a PKCS12 file');
  return node;
}

/**
 * Returns the content of an ASN.1 string. The BER encoding may split a string into several pieces, which are
 * joined here.
 */
function bytesOf({ value }: Asn1): string {
  return typeof value === 'string' ? value : value.map(bytesOf).join('');
}

function oidOf(node: Asn1): string {
  const { asn1, util } = lazyRequire.forge();
  return asn1.derToOid(util.createBuffer(bytesOf(node)));
}
