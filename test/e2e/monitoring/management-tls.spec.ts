import { get as getPlain } from 'node:http';
import { get as getSecure } from 'node:https';
import { afterEach, describe, expect, it } from '@jest/globals';
import { loadServerConfiguration } from '#registry-server/server-configuration';
import { ManagementListener } from '../../../apps/registry/server/management-listener.js';
import { createStandaloneApp } from '../../../apps/registry/server/standalone-app.js';
import { identityOf, pemOf, storeFile } from '../../support/certificates.js';
import { muster } from '../../support/command.js';
import { closeRegistries, collectingLogger, startRegistry } from '../../support/registry-app.js';

const OWN = '--management.server.ssl';
const OWN_PORT = '--management.server.port=0';
const OWN_KEY = [`${OWN}.key-store=${storeFile('openssl-rsa.p12')}`, `${OWN}.key-store-password=changeit`];
const DEMANDING = [
  `--server.ssl.key-store=${storeFile('openssl-no-password.p12')}`,
  '--server.ssl.client-auth=need',
  `--server.ssl.trust-certificate=${storeFile('cousin.pem')}`,
  '--server.ssl.enabled-protocols=TLSv1.2',
];

const running = [];
afterEach(() => Promise.all([closeRegistries(), ...running.splice(0).map((each) => each.close())]));

/**
 * Requests a health endpoint with four clients: plain HTTP, TLS without a certificate, and TLS with each of
 * two certificates. For each client that gets a 200, returns the server certificate's name and the TLS
 * version, or `http`.
 */
async function servedOn(port) {
  const found = {};
  const clients = { plain: {}, nobody: {}, cousin: identityOf('cousin'), outsider: identityOf('outsider') };
  for (const [name, client] of Object.entries(clients)) {
    const path = '/actuator/health/liveness';
    const request = { host: '127.0.0.1', port, path, agent: false, ca: pemOf('root'), ...client };
    await new Promise((resolve) => {
      (name === 'plain' ? getPlain : getSecure)(request, (response) => {
        const socket: any = response.resume().socket;
        if (response.statusCode === 200)
          found[name] = socket.encrypted
            ? `${socket.getPeerCertificate().subject.CN} ${socket.getProtocol()}`
            : 'http';
        resolve(undefined);
      }).on('error', resolve);
    });
  }
  return found;
}

describe('the management port', () => {
  const cousinAlone = { cousin: 'ec TLSv1.2' };
  const anybody = (shown) => ({ nobody: shown, cousin: shown, outsider: shown });

  it.each([
    ['takes server.ssl', DEMANDING, cousinAlone, cousinAlone],
    ['takes server.ssl below an empty heading', [...DEMANDING, `${OWN}=`], cousinAlone, cousinAlone],
    ['is plain with enabled=false', [...DEMANDING, `${OWN}.enabled=false`], { plain: 'http' }, cousinAlone],
    [
      'with its own key takes nothing of server.ssl',
      [...DEMANDING, ...OWN_KEY],
      anybody('rsa TLSv1.3'),
      cousinAlone,
    ],
    [
      'has its own trust store and protocols beside a plain registry',
      [
        ...OWN_KEY,
        `${OWN}.client-auth=need`,
        `${OWN}.trust-certificate=${storeFile('outsider.pem')}`,
        `${OWN}.enabled-protocols=TLSv1.2`,
      ],
      { outsider: 'rsa TLSv1.2' },
      { plain: 'http' },
    ],
    [
      'has its own bundle',
      [
        ...DEMANDING,
        `${OWN}.bundle=ops`,
        `--spring.ssl.bundle.pem.ops.keystore.certificate=${pemOf('rsa', 'intermediate', 'rsa-key')}`,
      ],
      anybody('rsa TLSv1.3'),
      cousinAlone,
    ],
  ])('%s', async (_, keys, onManagement, onRegistry) => {
    const args = [
      OWN_PORT,
      '--management.server.address=127.0.0.1',
      '--muster.storage.enabled=false',
      ...keys,
    ];
    const configuration = await loadServerConfiguration({ args, env: {} });
    const logs = [];
    const app = await createStandaloneApp(configuration, collectingLogger(logs));
    const management = ManagementListener.of(configuration, app.getHttpServer());
    running.push(app, management);
    await app.listen(0, '127.0.0.1');
    await management.listen();
    const { port, protocol } = new URL(/Health and metrics are at (\S+),/.exec(logs.join('\n'))[1]);
    expect(protocol).toBe('plain' in onManagement ? 'http:' : 'https:');
    expect(await servedOn(port)).toEqual(onManagement);
    expect(await servedOn(app.getHttpServer().address().port)).toEqual(onRegistry);
  });

  it.each([
    ['9001', 1],
    ['-1', 0],
    ['', 0],
  ])('set to %j is warned of %d times by an embedded registry', async (port, count) => {
    const { logs } = await startRegistry({ keys: { 'management.server.port': port } });
    expect(logs.filter((line) => line.includes('does not serve management.server.port'))).toHaveLength(count);
  });
});

describe('muster check', () => {
  it.each([
    [[OWN_PORT, `${OWN}.key-store=missing.p12`], /Cannot use missing.p12 as management.server.ssl.key-store/],
    [[OWN_PORT, OWN_KEY[0]], /management.server.ssl.key-store: the password is wrong/],
    [[OWN_PORT, ...DEMANDING, `${OWN}.client-auth=none`], /it needs management.server.ssl.certificate/],
    [[OWN_PORT, ...OWN_KEY, `${OWN}.client-auth=need`], /it needs management.server.ssl.trust-certificate/],
    [
      [OWN_PORT, ...OWN_KEY, `${OWN}.ciphers=TLS_NONE`],
      /management.server.ssl.ciphers .* must name a cipher/,
    ],
    [[OWN_PORT, `${OWN}.bundle=ops`], /management.server.ssl.bundle .* no bundle of that name/],
    [[...OWN_KEY, `${OWN}.enabled=true`], /error: .*ssl.enabled .* needs a management.server.port/],
  ])('refuses what a start would (%#)', async (args, problem) => {
    expect(await muster(['check', ...args])).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(problem),
    });
  });

  it.each([
    [[OWN_PORT], false],
    [[], true],
    [['--management.server.port=8761'], true],
    [['--management.server.port=-1', `${OWN}.enabled=true`], true],
  ])('lists the keys without the password, and with %j warns that they are idle: %s', async (args, warns) => {
    const { code, stdout, stderr } = await muster(['check', '--changed', ...OWN_KEY, ...args]);
    expect([code, stderr.includes('management.server.ssl has no effect')]).toEqual([0, warns]);
    expect(stdout).toMatch(/management.server.ssl.key-store-password +\*{6}/);
  });
});
