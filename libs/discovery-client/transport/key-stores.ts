import { readFileSync } from 'node:fs';
import { createSecureContext, type SecureContextOptions } from 'node:tls';
import { lazyRequire } from '#config';
import { messageOf } from '../log.js';

/** A store as the settings name it. */
export interface Store {
  /** The key that names the file, for messages. */
  readonly key: string;
  /** A path, with or without Spring's `file:` or `classpath:`. Both start at the working directory. */
  readonly location: string;
  readonly password?: string;
}

const JKS_MAGIC = 'feedfeed';
const DER_SEQUENCE = 0x30;

function withContent<T>(store: Store, use: (content: Buffer, isPem: boolean) => T): T {
  try {
    const content = readFileSync(store.location.replace(/^(file:(\/\/)?|classpath:\/?)/, ''));
    if (content.toString('hex', 0, 4) === JKS_MAGIC)
      throw new Error('it is a JKS file; convert it with keytool -importkeystore -deststoretype pkcs12');
    // Windows tools save text as UTF-16, and OpenSSL reads neither that nor every kind of line end.
    const text = content.toString(content[0] === 0xff ? 'utf16le' : 'utf8');
    if (text.includes('-----BEGIN ')) return use(Buffer.from(text.trim().replace(/\r\n?/g, '\n')), true);
    if (content[0] !== DER_SEQUENCE) throw new Error('it is neither a PEM nor a PKCS12 file');
    return use(content, false);
  } catch (cause) {
    const reason = /mac (verify|could not)|bad decrypt/i.test(messageOf(cause))
      ? 'the password is wrong'
      : messageOf(cause);
    throw new Error(`Cannot use ${store.location} as ${store.key}: ${reason}`, { cause });
  }
}

/** Reads a certificate and its key, and checks that they are usable. `keyFile` holds a separate PEM key. */
export function readKeyStore(store: Store, keyFile?: Store): SecureContextOptions {
  const key = keyFile && withContent(keyFile, (content) => content);
  return withContent(store, (content, isPem) => {
    const identity = isPem ? { cert: content, key: key ?? content } : { pfx: content };
    const options = { ...identity, passphrase: store.password };
    createSecureContext(options);
    return options;
  });
}

/** Reads the certificates to trust, as PEM. */
export function readTrustStore(store: Store): string[] {
  return withContent(store, (content, isPem) => {
    const certificates = isPem
      ? content.toString().match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g)
      : pkcs12Certificates(content, store.password ?? '');
    if (!certificates?.length) throw new Error('it holds no certificate');
    return certificates;
  });
}

/** Node reads a PKCS12 file only if it holds a private key, which a trust store does not. */
function pkcs12Certificates(content: Buffer, password: string): string[] {
  const { asn1, pem, pkcs12, pki } = lazyRequire.forge();
  return pkcs12
    .pkcs12FromAsn1(asn1.fromDer(content.toString('binary')), password)
    .safeContents.flatMap(({ safeBags }) => safeBags)
    .filter(({ type }) => type === pki.oids.certBag)
    .map((bag) => {
      // Only RSA certificates are parsed; the others stay ASN.1.
      const certificate = bag.cert ? pki.certificateToAsn1(bag.cert) : bag.asn1;
      return pem.encode({ type: 'CERTIFICATE', body: asn1.toDer(certificate).getBytes() });
    });
}
