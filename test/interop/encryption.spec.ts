// Compares Muster's cipher with Spring's real Config Server. Each decrypts what the other has encrypted.
import { generateKeyPairSync } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, it, jest } from '@jest/globals';
import { cipherOf, loadConfiguration } from '#config';
import { freePort } from '../support/processes.js';
import { execute } from './support/builds.mjs';
import { cleanUp, temporaryFolder } from './support/folders.js';
import { START_MS, startJava } from './support/java.js';

const TEXTS = ['hunter2', ' two\nlines ', 'é 日本語 🚀', 'sixteen bytes ..', 'long '.repeat(500), 'a}b'];
const RSA = { algorithm: 'OAEP', strong: true, salt: 'not hexadecimal' };

jest.setTimeout(START_MS);
afterEach(cleanUp);

function rsaKey(type: 'pkcs1' | 'pkcs8') {
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  return privateKey.export({ type, format: 'pem' });
}

/** Gives both programs the same application.yml. Only Muster also gets the variables in `env`. */
async function expectAgreement(encrypt: object, cwd = temporaryFolder(), env = {}) {
  writeFileSync(join(cwd, 'application.yml'), JSON.stringify({ encrypt }));
  const port = await freePort();
  const args = [`--server.port=${port}`, '--server.address=127.0.0.1', '--spring.profiles.active=native'];
  await startJava('config-server', args, { cwd });
  const spring = async (route: string, body: string) => {
    const response = await fetch(`http://127.0.0.1:${port}/${route}`, { method: 'POST', body });
    expect(response.status).toBe(200);
    return response.text();
  };
  const cipher = cipherOf(loadConfiguration({ cwd, env }));

  for (const text of TEXTS) {
    expect(cipher.decrypt(await spring('encrypt', text))).toBe(text);
    expect(await spring('decrypt', cipher.encrypt(text))).toBe(text);
  }
  const prefixOf = (encrypted: string) => encrypted.slice(0, encrypted.lastIndexOf('}') + 1);
  for (const text of ['{key:main}x', '{key:main}{secret:changeit}x', '{key:main}{plain}{a:b}x']) {
    const [theirs, ours] = [await spring('encrypt', text), cipher.encrypt(text)];
    expect(prefixOf(ours)).toBe(prefixOf(theirs));
    expect(cipher.decrypt(theirs)).toBe(await spring('decrypt', theirs));
    expect(await spring('decrypt', ours)).toBe(await spring('decrypt', theirs));
  }
}

it('agrees on a password that is not ASCII, with a salt of its own', () =>
  expectAgreement({ key: ' clé 日本語 🚀 ', salt: '00CAFE' }));

it('agrees that a PKCS#8 key is a password', () => expectAgreement({ key: rsaKey('pkcs8') }));

it('agrees on an RSA key, for which Spring ignores the other settings', () =>
  expectAgreement({ key: rsaKey('pkcs1'), salt: 'cafe', rsa: RSA }));

it("agrees with Spring's key store once its key has been exported as the manual says", async () => {
  const cwd = temporaryFolder();
  const run = (line: string) => execute(line.split(' ')[0], line.split(' ').slice(1), cwd);
  await run(
    'keytool -genkeypair -alias main -keyalg RSA -dname CN=config -keystore server.jks -storetype JKS -storepass changeit -keypass changeit',
  );
  await run(
    'keytool -importkeystore -srckeystore server.jks -srcalias main -destkeystore key.p12 -srcstorepass changeit -deststorepass changeit',
  );
  await run('openssl pkcs12 -in key.p12 -nocerts -nodes -out key.pem -passin pass:changeit');
  const env = { ENCRYPT_KEY: await run('openssl rsa -traditional -in key.pem') };
  const keyStore = { location: 'file:server.jks', password: 'changeit', alias: 'main', secret: 'changeit' };
  await expectAgreement({ keyStore, rsa: RSA }, cwd, env);
});
