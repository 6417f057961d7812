import { createHash, createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createSecureContext, type SecureContextOptions } from 'node:tls';
import { mayHoldKey } from '#config';
import { type Log, messageOf } from './log.js';
import { Pkcs12, WRONG_PASSWORD } from './pkcs12.js';

/** A key store or trust store in PEM or PKCS12 format, as the configuration describes it. */
export interface Store {
  /** The configuration key that names the store, which error messages quote. */
  readonly key: string;
  /**
   * Where the store's content is: PEM text itself, `base64:` followed by the content, or a path, which may start
   * with `file:` or `classpath:`. A relative path starts at the working directory. A store without a location
   * counts as not configured.
   */
  readonly location: string | undefined;
  readonly password?: string;
}

export interface TlsStores {
  /**
   * The certificate that this side presents, with its chain and usually its private key. No certificate in this
   * store is trusted for checking the other side.
   */
  readonly keyStore?: Store & { readonly alias?: string; readonly keyPassword?: string };
  /** The private key of a PEM certificate, if the key is kept in a file of its own. */
  readonly privateKey?: Store;
  /**
   * The certificates to trust instead of Node's built-in authorities. As in Java, each of them is trusted by
   * itself, even if it is an intermediate or a leaf certificate.
   */
  readonly trustStore?: Store;
}

const JKS_MAGIC = /^(feedfeed|cececece)/;
const DER_SEQUENCE = 0x30;
const PEM_BLOCK = /-----BEGIN ([A-Z\d ]+)-----([^]*?)-----END \1-----/g;

/** Returns TLS options that reflect what the certificate files hold at this moment. */
export type CurrentTls = () => SecureContextOptions;

/**
 * Loads the stores, throws if one is unusable, and returns a function that reloads them whenever their content has
 * changed. If a later reload fails, that function logs one warning and keeps returning the last usable options
 * object, because a certificate and its key are seldom replaced in the same instant.
 */
export function reloadingTls(stores: TlsStores, log: Log | undefined): CurrentTls {
  let digest = digestOf(stores);
  let options = loadTls(stores);
  return () => {
    const known = digest;
    digest = digestOf(stores);
    try {
      if (digest !== known) options = loadTls(stores);
    } catch (error) {
      log?.warn(`${messageOf(error)}. The previous certificate stays in use.`);
    }
    return options;
  };
}

/**
 * Hashes the stores' content in order to notice a change. Modification times would miss some changes, because
 * Kubernetes swaps a symbolic link and `cp -p` keeps the old time.
 */
function digestOf({ keyStore, privateKey, trustStore }: TlsStores): string {
  const hash = createHash('sha256');
  try {
    for (const store of [keyStore, privateKey, trustStore])
      if (store?.location) hash.update(bytesAt(store.location));
    return hash.digest('hex');
  } catch {
    return 'unreadable';
  }
}

/**
 * Builds TLS options that suit both a server and a client. Throws if a store is unusable, with a message that
 * never shows the store's content.
 */
function loadTls({ keyStore, privateKey, trustStore }: TlsStores): SecureContextOptions {
  return {
    ...(keyStore?.location && readIdentity(keyStore, privateKey)),
    ...(trustStore?.location && { ca: readTrusted(trustStore), allowPartialTrustChain: true }),
  };
}

function readIdentity(store: NonNullable<TlsStores['keyStore']>, keyFile?: Store): SecureContextOptions {
  const password = store.password || store.keyPassword;
  const separateKey = keyFile?.location && withContent(keyFile, (content) => pemKey(content, password));
  return withContent(store, (content) => {
    const { key, certificates } = Array.isArray(content)
      ? { certificates: pemCertificates(content), key: separateKey || pemKey(content, password) }
      : new Pkcs12(content, password).identity(store.alias, store.keyPassword);
    const own = certificates.find((certificate) => certificate.checkPrivateKey(key));
    if (!own) throw new Error('it holds no certificate for the private key');
    // A PEM file is a single chain and is sent whole, since it may hold cross-signed certificates. A PKCS12 file
    // mixes the certificates of all its entries, so the chain has to be picked out.
    const chain = Array.isArray(content) ? new Set([own, ...certificates]) : chainOf(own, certificates);
    const options = { cert: [...chain].join(''), key: key.export({ type: 'pkcs8', format: 'pem' }) };
    createSecureContext(options);
    return options;
  });
}

function chainOf(own: X509Certificate, certificates: readonly X509Certificate[]): Set<X509Certificate> {
  const chain = new Set([own]);
  for (const link of chain) {
    const isRoot = link.checkIssued(link);
    const issuer = certificates.find((each) => !isRoot && !chain.has(each) && link.checkIssued(each));
    if (issuer) chain.add(issuer);
  }
  return chain;
}

function readTrusted(store: Store): string[] {
  return withContent(store, (content) => {
    const trusted = Array.isArray(content)
      ? pemCertificates(content)
      : new Pkcs12(content, store.password).trusted();
    if (trusted.length === 0) throw new Error('it holds no certificate');
    return trusted.map(String);
  });
}

/** The blocks of a PEM text, or the bytes of a PKCS12 file. */
type Content = string[] | Buffer;

function withContent<T>({ key, location = '' }: Store, use: (content: Content) => T): T {
  try {
    return use(contentOf(bytesAt(location)));
  } catch (error) {
    // The original error is not attached as `cause`, because a file system error quotes the location, and the
    // location may be a private key that was pasted into the setting.
    const { syscall, code } = error as NodeJS.ErrnoException;
    const reason = syscall ? messageOf(error).replace(/,[^]*/, '') : messageOf(error);
    const isLocked = /bad.decrypt|interrupted|missing.passphrase|bad.password/i.test(`${code} ${reason}`);
    const shown = mayHoldKey(location) ? 'the given text' : location;
    // oxlint-disable-next-line preserve-caught-error
    throw new Error(`Cannot use ${shown} as ${key}: ${isLocked ? WRONG_PASSWORD : reason}`);
  }
}

function bytesAt(location: string): Buffer {
  if (location.includes('-----BEGIN ')) return Buffer.from(location);
  const path = location.trim();
  if (path.startsWith('base64:')) return Buffer.from(path.slice('base64:'.length), 'base64');
  return readFileSync(path.replace(/^(file:(\/\/)?|classpath:\/?)/, ''));
}

function contentOf(bytes: Buffer): Content {
  if (JKS_MAGIC.test(bytes.toString('hex', 0, 4)))
    throw new Error('it is a JKS file; convert it with keytool -importkeystore -deststoretype pkcs12');
  // Some Windows tools save text as UTF-16, with a byte order mark whose first byte is 0xff.
  const text = bytes.toString(bytes[0] === 0xff ? 'utf16le' : 'utf8');
  if (text.includes('-----BEGIN ')) return Array.from(text.matchAll(PEM_BLOCK), withLineBreaks);
  if (bytes[0] !== DER_SEQUENCE) throw new Error('it is neither a PEM nor a PKCS12 file');
  return bytes;
}

/**
 * Restores the line breaks of a PEM block, which OpenSSL insists on. In PEM text that was pasted into a setting,
 * they may have become spaces or the two characters `\n`, or may be missing.
 */
function withLineBreaks([, label, inner]: RegExpMatchArray): string {
  const text = inner!.replace(/\\[rn]/g, ' ');
  const [headers = '', cipher] = /^\s*Proc-Type: 4,ENCRYPTED\s*DEK-Info: (\S+)/.exec(text) ?? [];
  const body = text
    .slice(headers.length)
    .replace(/\s/g, '')
    .replace(/.{1,64}/g, '$&\n');
  const head = cipher ? `Proc-Type: 4,ENCRYPTED\nDEK-Info: ${cipher}\n\n` : '';
  return `-----BEGIN ${label}-----\n${head}${body}-----END ${label}-----\n`;
}

function pemCertificates(blocks: readonly string[]): X509Certificate[] {
  return blocks
    .filter((block) => block.includes('CERTIFICATE-----'))
    .map((block) => new X509Certificate(block));
}

function pemKey(content: Content, passphrase: string = ''): KeyObject {
  const key = Array.isArray(content) && content.find((block) => block.includes('PRIVATE KEY-----'));
  if (!key) throw new Error('it holds no private key in PEM');
  return createPrivateKey({ key, passphrase });
}
