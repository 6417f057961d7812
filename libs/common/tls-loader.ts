import { createHash, createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createSecureContext, type SecureContextOptions } from 'node:tls';
import { mayHoldKey } from '#config';
import { type Log, messageOf } from './log.js';
import { Pkcs12, WRONG_PASSWORD } from './pkcs12.js';

/** PEM or PKCS12, as the settings name it. */
export interface Store {
  /** The setting, for messages. */
  readonly key: string;
  /**
   * PEM text, `base64:` and the content, or a path with or without `file:` or `classpath:`. Paths start at the
   * working directory. Without a location the store is not set.
   */
  readonly location: string | undefined;
  readonly password?: string;
}

export interface TlsStores {
  /** The certificate to show, with its chain and usually its key. Nothing in it is trusted. */
  readonly keyStore?: Store & { readonly alias?: string; readonly keyPassword?: string };
  /** The key of a PEM certificate, when it is kept apart. */
  readonly privateKey?: Store;
  /** Replaces Node's authorities. As in Java, any certificate in it is an anchor, be it an intermediate or a leaf. */
  readonly trustStore?: Store;
}

const JKS_MAGIC = /^(feedfeed|cececece)/;
const DER_SEQUENCE = 0x30;
const PEM_BLOCK = /-----BEGIN ([A-Z\d ]+)-----([^]*?)-----END \1-----/g;

/** Gives the options by the files as they are now. */
export type CurrentTls = () => SecureContextOptions;

/**
 * Throws as `loadTls` does. Afterwards the last usable options stay in force, as the same object, since a
 * certificate and its key are seldom replaced in the same instant. Each change that cannot be used is logged once.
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

/** By content, since Kubernetes swaps a link and `cp -p` keeps the time. */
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

/** The options for either end of a connection. Throws if a store is unusable, and never shows its content. */
function loadTls({ keyStore, privateKey, trustStore }: TlsStores): SecureContextOptions {
  return {
    ...(keyStore?.location && readIdentity(keyStore, privateKey)),
    ...(trustStore?.location && { ca: readTrusted(trustStore), allowPartialTrustChain: true }),
  };
}

function readIdentity(store: NonNullable<TlsStores['keyStore']>, keyFile?: Store): SecureContextOptions {
  const password = store.password || store.keyPassword;
  const apart = keyFile?.location && withContent(keyFile, (content) => pemKey(content, password));
  return withContent(store, (content) => {
    const { key, certificates } = Array.isArray(content)
      ? { certificates: pemCertificates(content), key: apart || pemKey(content, password) }
      : new Pkcs12(content, password).identity(store.alias, store.keyPassword);
    const own = certificates.find((certificate) => certificate.checkPrivateKey(key));
    if (!own) throw new Error('it holds no certificate for the private key');
    // A PEM file is one chain, which may hold cross-signed certificates, while PKCS12 mixes all its entries.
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
    // The error is not kept as the cause, since one from the file system repeats the location.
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
  // Windows tools save text as UTF-16.
  const text = bytes.toString(bytes[0] === 0xff ? 'utf16le' : 'utf8');
  if (text.includes('-----BEGIN ')) return Array.from(text.matchAll(PEM_BLOCK), tidied);
  if (bytes[0] !== DER_SEQUENCE) throw new Error('it is neither a PEM nor a PKCS12 file');
  return bytes;
}

/** In a setting, line ends may have become spaces or a written `\n`, or be gone. OpenSSL insists on them. */
function tidied([, label, inner]: RegExpMatchArray): string {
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
