import { createPrivateKey } from 'node:crypto';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer, get } from 'node:https';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { inspect } from 'node:util';
import { afterAll, afterEach, describe, expect, it } from '@jest/globals';
import { loadConfiguration } from '#config';
import { httpOptionsFrom, HttpTransport, ServiceUrl } from '#eureka-client';
import { createStandaloneApp } from '../../apps/registry/server/standalone-app.js';
import { identityOf, pemOf, storeFile } from '../support/certificates.js';
import { muster } from '../support/command.js';
import { eventually } from '../support/eventually.js';
import { closeStubs, emptyRegistry, stubServer } from '../support/stub-servers.js';

const apps = [];
afterEach(() => Promise.all([closeStubs(), ...apps.splice(0).map((app) => app.close())]));

const base64 = (content) => `base64:${Buffer.from(content).toString('base64')}`;
const pkcs12 = (name, password = 'changeit') => ({ keyStore: storeFile(name), keyStorePassword: password });
const EC = identityOf('ec', 'intermediate');
const PEM = { certificate: EC.cert, certificatePrivateKey: EC.key };
const CLIENTS = {
  ec: EC,
  rsa: identityOf('rsa', 'intermediate'),
  cousin: identityOf('cousin'),
  outsider: identityOf('outsider'),
  nobody: {},
};

async function start(ssl, bundle = {}) {
  const options = { server: { ssl }, spring: { ssl: { bundle } }, muster: { storage: { enabled: false } } };
  const app = await createStandaloneApp(loadConfiguration({ options, env: {} }), false);
  apps.push(app);
  await app.listen(0, '127.0.0.1');
  const { port } = app.getHttpServer().address();
  /**
   * The returned function connects as a client that trusts only the root certificate. It resolves with the details of
   * the connection, or with `undefined` if the connection fails.
   */
  return (client = {}) =>
    new Promise<any>((resolve) => {
      const request = {
        host: '127.0.0.1',
        port,
        path: '/eureka/apps',
        agent: false,
        ca: pemOf('root'),
        ...client,
      };
      get(request, (response) => {
        const socket: any = response.resume().socket;
        resolve({ name: socket.getPeerCertificate().subject.CN, protocol: socket.getProtocol() });
      }).on('error', () => resolve(undefined));
    });
}

async function admitted(connect) {
  const names = [];
  for (const [name, client] of Object.entries(CLIENTS)) if (await connect(client)) names.push(name);
  return names;
}

describe("the server's certificate", () => {
  const encrypted = (type) =>
    createPrivateKey(EC.key)
      .export({ type, format: 'pem', cipher: 'aes-128-cbc', passphrase: 'sesame' })
      .toString();

  it.each([
    ['OpenSSL, EC', pkcs12('openssl-ec.p12'), 'ec'],
    ['OpenSSL, RSA', pkcs12('openssl-rsa.p12'), 'rsa'],
    ['OpenSSL -legacy, EC', pkcs12('openssl-legacy-ec.p12'), 'ec'],
    ['OpenSSL -legacy, RSA', pkcs12('openssl-legacy-rsa.p12'), 'rsa'],
    ['no password', pkcs12('openssl-no-password.p12', ''), 'ec'],
    ['a password beyond ASCII', pkcs12('openssl-umlaut.p12', 'größe€'), 'ec'],
    ['keytool, its first key', pkcs12('keytool.p12'), 'ec'],
    ['keytool, by alias', { ...pkcs12('keytool.p12'), keyAlias: 'RSA' }, 'rsa'],
    ["Java 8's format, EC", { ...pkcs12('keytool-legacy.p12'), keyAlias: 'ec' }, 'ec'],
    ["Java 8's format, RSA", { ...pkcs12('keytool-legacy.p12'), keyAlias: 'rsa' }, 'rsa'],
    ['the only key, whatever the alias', { ...pkcs12('openssl-ec.p12'), keyAlias: '1' }, 'ec'],
    ['base64 PKCS12', { keyStore: base64(readFileSync(storeFile('openssl-no-password.p12'))) }, 'ec'],
    ['file:', { keyStore: `file://${storeFile('openssl-no-password.p12')}` }, 'ec'],
    ['classpath:', { keyStore: 'classpath:/test/support/fixtures/key-stores/openssl-no-password.p12' }, 'ec'],
    ['PEM text', PEM, 'ec'],
    ['base64 PEM', { certificate: base64(EC.cert), certificatePrivateKey: base64(EC.key) }, 'ec'],
    ['PEM folded by YAML', { certificate: (EC.key + EC.cert).replaceAll('\n', ' ') }, 'ec'],
    ['PEM with \\n written out', { certificate: (EC.cert + EC.key).replaceAll('\n', '\\n') }, 'ec'],
    ['an encrypted key', { ...PEM, certificatePrivateKey: encrypted('pkcs8'), keyPassword: 'sesame' }, 'ec'],
    [
      'an encrypted key of the old kind',
      { ...PEM, certificatePrivateKey: encrypted('sec1'), keyPassword: 'sesame' },
      'ec',
    ],
  ])('is shown with its chain: %s', async (_, ssl, name) => {
    expect(await (await start(ssl))()).toMatchObject({ name });
  });

  it('comes from a bundle, as text or by alias', async () => {
    const bundles = {
      pem: {
        text: {
          keystore: { certificate: EC.cert, privateKey: encrypted('pkcs8'), privateKeyPassword: 'sesame' },
        },
      },
      jks: {
        file: {
          keystore: { location: storeFile('keytool-legacy.p12'), password: 'changeit' },
          key: { alias: 'rsa' },
        },
      },
    };
    expect(await (await start({ bundle: 'text' }, bundles))()).toMatchObject({ name: 'ec' });
    expect(await (await start({ bundle: 'file' }, bundles))()).toMatchObject({ name: 'rsa' });
  });

  it.each([
    [{ ...pkcs12('keytool-legacy.p12'), keyAlias: 'tomcat' }, 'its aliases are ec, rsa'],
    [pkcs12('openssl-legacy-ec.p12', 'wrong'), 'key-store: the password is wrong'],
    [pkcs12('keytool-legacy-trust.p12'), 'it holds no private key'],
    [{ ...PEM, certificatePrivateKey: pemOf('rsa-key') }, 'no certificate for the private key'],
    [{ ...PEM, certificatePrivateKey: encrypted('pkcs8') }, 'private-key: the password is wrong'],
  ])('stops the start when it is unusable (%#)', async (ssl, problem) => {
    await expect(start(ssl)).rejects.toThrow(problem);
  });
});

describe('client-auth: need', () => {
  const trusting = (name) => ({ trustStore: storeFile(name), trustStorePassword: 'changeit' });

  it.each([
    ["nobody from the key store's own authority", { trustCertificate: pemOf('outsider') }, ['outsider']],
    ['all below a root', trusting('keytool-trust.p12'), ['ec', 'rsa', 'cousin']],
    ["all below a root in Java 8's format", trusting('keytool-legacy-trust.p12'), ['ec', 'rsa', 'cousin']],
    ['only those below an intermediate', { trustCertificate: pemOf('intermediate') }, ['ec', 'rsa']],
    ['only the holder of a leaf', { trustCertificate: pemOf('rsa') }, ['rsa']],
    [
      'the entries of a store with keys, not their chains',
      trusting('keytool.p12'),
      ['ec', 'rsa', 'outsider'],
    ],
  ])('admits %s', async (_, trust, names) => {
    expect(
      await admitted(await start({ ...pkcs12('openssl-ec.p12'), clientAuth: 'need', ...trust })),
    ).toEqual(names);
  });

  it("admits by a bundle's trust store", async () => {
    const web = {
      keystore: { certificate: EC.cert + EC.key },
      truststore: { certificate: base64(pemOf('cousin')) },
    };
    expect(await admitted(await start({ bundle: 'web', clientAuth: 'need' }, { pem: { web } }))).toEqual([
      'cousin',
    ]);
  });
});

describe('a client', () => {
  it.each([
    ['root', true],
    ['intermediate', true],
    ['rsa', true],
    ['ec', false],
    ['outsider', false],
    [undefined, false],
  ])(
    "goes by its trust store alone, though its key store holds the server's authority: %s",
    async (name, isTrusted) => {
      const demanding = { ...CLIENTS.rsa, ca: pemOf('root'), requestCert: true };
      const { url } = await stubServer(emptyRegistry, createServer(demanding));
      const trust = name ? ['--ca', storeFile(`${name}.pem`)] : [];
      const { stderr } = await muster([
        'apps',
        '--url',
        url,
        '--cert',
        storeFile('openssl-no-password.p12'),
        ...trust,
      ]);
      expect(stderr).toContain(isTrusted ? 'Nothing is registered' : 'failed the TLS handshake');
    },
  );
});

describe('protocols and ciphers', () => {
  const AES_256 = 'TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384';
  const offering = (ciphers) => ({ ciphers, maxVersion: 'TLSv1.2' });

  it("are a bundle's own, before those of server.ssl", async () => {
    const options = { enabledProtocols: ['TLSv1.2'], ciphers: [AES_256, 'TLS_AES_256_GCM_SHA384'] };
    const web = { keystore: { certificate: EC.cert + EC.key }, options };
    const connect = await start({ bundle: 'web', enabledProtocols: 'TLSv1.3' }, { pem: { web } });
    expect(await connect()).toMatchObject({ protocol: 'TLSv1.2' });
    expect(await connect(offering('ECDHE-ECDSA-AES256-GCM-SHA384'))).toBeDefined();
    expect(await connect(offering('ECDHE-ECDSA-AES128-GCM-SHA256'))).toBeUndefined();
  });

  it.each([
    [{ enabledProtocols: 'TLSv1,TLSv1.1,TLSv1.2' }, 'TLSv1.2'],
    [{ enabledProtocols: 'TLSv1.1+TLSv1.2+TLSv1.3' }, 'TLSv1.3'],
    [{ ciphers: `${AES_256},TLS_EMPTY_RENEGOTIATION_INFO_SCSV,SSL_RSA_WITH_RC4_128_SHA` }, 'TLSv1.2'],
    [{ ciphers: 'HIGH:!aNULL' }, 'TLSv1.3'],
  ])('%j leads to %s, and never to TLSv1.1', async (ssl, protocol) => {
    const connect = await start({ ...PEM, ...ssl });
    expect(await connect()).toMatchObject({ protocol });
    expect(
      await connect({ minVersion: 'TLSv1.1', maxVersion: 'TLSv1.1', ciphers: 'ALL:@SECLEVEL=0' }),
    ).toBeUndefined();
  });

  it.each([
    [{ enabledProtocols: 'TLSv1.1' }, /enabled-protocols .* must list TLSv1.2, TLSv1.3 or both/],
    [{ ciphers: 'TLS_RSA_WITH_NOTHING_SHA' }, /server.ssl.ciphers .* must name a cipher suite/],
    [{ enabledProtocols: 'TLSv1.3', ciphers: AES_256 }, /server.ssl.ciphers .* for TLSv1.3/],
  ])('%j stops the start, unless TLS is off', async (ssl, problem) => {
    await expect(start({ ...PEM, ...ssl })).rejects.toThrow(problem);
    await start({ ...PEM, ...ssl, enabled: false });
  });
});

describe('key material', () => {
  const key = pemOf('rsa-key');
  const body = key.replace(/-----.*\n/g, '');
  const store = readFileSync(storeFile('openssl-ec.p12')).toString('base64');
  const forms = [
    key,
    key + pemOf('rsa'),
    key.slice(0, 900),
    key.slice(100),
    key.replace('\n', '\n!'),
    body,
    body.slice(65),
    body.replaceAll('\n', ''),
    base64(key),
    base64(key).slice('base64:'.length),
    `base64:${store}`,
    `file:${store}`,
  ];
  const pieces = [body, base64(key), store].flatMap((secret) => secret.match(/[\w+/]{16}/g));
  const holdsKey = (text) => pieces.some((piece) => text.includes(piece));

  it('would be noticed in every form', () => expect(forms.filter((form) => !holdsKey(form))).toEqual([]));

  it.each([
    ['server.ssl.certificate'],
    ['server.ssl.key-store'],
    ['server.ssl.key-store', '--server.ssl.enabled=false'],
    ['server.ssl.certificate-private-key', `--server.ssl.certificate=${storeFile('ec.pem')}`],
    ['spring.ssl.bundle.pem.web.keystore.certificate', '--server.ssl.bundle=web'],
    ['eureka.client.tls.key-store', '--eureka.client.service-url.defaultZone=https://127.0.0.1:1/eureka/'],
    ['muster.cluster.redis.key-store'],
  ])('is never shown by muster check: %s', async (name, ...others) => {
    for (const form of forms) {
      const { stdout, stderr } = await muster(['check', '--changed', `--${name}=${form}`, ...others]);
      expect(stdout + stderr).toMatch(/^KEY|^error: Cannot use/);
      expect(holdsKey(stdout + stderr)).toBe(false);
    }
  });

  it('is not in the error that a host would print, nor in its cause', async () => {
    for (const certificatePrivateKey of forms) {
      const error = await start({ ...PEM, certificatePrivateKey }).catch((thrown) => thrown);
      expect(error.message).toContain('Cannot use the given text as server.ssl.certificate');
      expect(holdsKey(inspect(error))).toBe(false);
    }
  });
});

describe('renewed files', () => {
  const folder = mkdtempSync(join(tmpdir(), 'muster-renewal-'));
  const save = (name, text) => {
    const path = join(folder, name);
    writeFileSync(path, text);
    return path;
  };
  afterAll(() => rmSync(folder, { recursive: true }));

  it('are used by a running server once they fit together, and client certificates are still demanded', async () => {
    const visit = await start({
      certificate: save('cert.pem', EC.cert),
      certificatePrivateKey: save('key.pem', EC.key),
      clientAuth: 'need',
      trustCertificate: save('clients.pem', pemOf('cousin')),
    });
    const { name: before } = await visit(CLIENTS.cousin);
    save('cert.pem', CLIENTS.rsa.cert);
    await sleep(2200);
    expect(await visit(CLIENTS.cousin)).toMatchObject({ name: before });

    save('key.pem', CLIENTS.rsa.key);
    save('clients.pem', pemOf('intermediate'));
    const { name } = await eventually(
      async () => (await visit(CLIENTS.ec)) ?? Promise.reject(new Error('refused')),
    );
    expect([before, name]).toEqual(['ec', 'rsa']);
    expect([await visit(CLIENTS.cousin), await visit(CLIENTS.nobody)]).toEqual([undefined, undefined]);
  });

  it("are used for a client's next connection", async () => {
    const names = [];
    const server = createServer(
      { ...EC, ca: pemOf('root'), requestCert: true },
      ({ socket }: any, response) => {
        names.push(socket.getPeerCertificate().subject.CN);
        response.writeHead(200, { connection: 'close' }).end();
      },
    );
    await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
    const tls = { trustStore: storeFile('root.pem'), keyStore: save('own.pem', EC.cert + EC.key) };
    const configuration = loadConfiguration({ options: { eureka: { client: { tls } } }, env: {} });
    const warnings = [];
    const log = { log() {}, warn: (line) => warnings.push(line) };
    const http = new HttpTransport(httpOptionsFrom(configuration, { name: 'test' }, log));
    const [url] = ServiceUrl.parseList(`https://127.0.0.1:${(server.address() as any).port}/eureka/`);
    try {
      for (const next of ['half a file', CLIENTS.rsa.cert + CLIENTS.rsa.key, '']) {
        await http.send(url, { method: 'GET', path: 'apps' });
        save('own.pem', next);
      }
      expect(names).toEqual(['ec', 'ec', 'rsa']);
      expect(warnings).toEqual([
        expect.stringMatching(/own.pem as eureka.client.tls.key-store: .* stays in use/),
      ]);
    } finally {
      await http.close();
      server.close();
    }
  });
});
