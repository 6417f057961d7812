import { generateKeyPairSync } from 'node:crypto';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import forge from 'node-forge';

const DAY_MS = 86_400_000;

/** Creates a self-signed certificate for localhost and 127.0.0.1, as text and as files. `remove` deletes the files. */
export function selfSigned(commonName: string, password = 'changeit') {
  const key = generateKeyPairSync('rsa', { modulusLength: 2048 })
    .privateKey.export({ type: 'pkcs8', format: 'pem' })
    .toString();
  const privateKey = forge.pki.privateKeyFromPem(key);
  const certificate = forge.pki.createCertificate();
  certificate.publicKey = forge.pki.setRsaPublicKey(privateKey.n, privateKey.e);
  certificate.serialNumber = '01';
  certificate.validity.notBefore = new Date(Date.now() - DAY_MS);
  certificate.validity.notAfter = new Date(Date.now() + DAY_MS);
  certificate.setSubject([{ name: 'commonName', value: commonName }]);
  certificate.setIssuer([{ name: 'commonName', value: commonName }]);
  const altNames = [
    { type: 2, value: 'localhost' },
    { type: 7, ip: '127.0.0.1' },
  ];
  certificate.setExtensions([
    { name: 'basicConstraints', cA: true },
    { name: 'subjectAltName', altNames },
  ]);
  certificate.sign(privateKey, forge.md.sha256.create());
  const cert = forge.pki.certificateToPem(certificate);

  const folder = mkdtempSync(join(tmpdir(), 'muster-tls-'));
  const file = (name: string, content: string) => {
    writeFileSync(join(folder, name), content, 'binary');
    return join(folder, name);
  };
  const pkcs12 = (withKey: typeof privateKey | null) =>
    forge.asn1
      .toDer(forge.pkcs12.toPkcs12Asn1(withKey, certificate, password, { algorithm: '3des' }))
      .getBytes();
  return {
    key,
    cert,
    password,
    file,
    keyFile: file('key.pem', key),
    certFile: file('cert.pem', cert),
    keyStore: file('identity.p12', pkcs12(privateKey)),
    trustStore: file('trust.p12', pkcs12(null)),
    remove: () => rmSync(folder, { recursive: true }),
  };
}

/**
 * Returns the path of a file in `fixtures/key-stores`. Among the certificates there, `root` has signed `intermediate`
 * and `cousin`, and `intermediate` has signed `ec` and `rsa`.
 */
export const storeFile = (name: string) =>
  fileURLToPath(new URL(`fixtures/key-stores/${name}`, import.meta.url));

export const pemOf = (...names: string[]) =>
  names.map((name) => readFileSync(storeFile(`${name}.pem`), 'utf8')).join('');

/** Returns the TLS options `cert` and `key` for a certificate in `fixtures/key-stores`. `chain` names its issuers. */
export const identityOf = (name: string, ...chain: string[]) => ({
  cert: pemOf(name, ...chain),
  key: pemOf(`${name}-key`),
});
