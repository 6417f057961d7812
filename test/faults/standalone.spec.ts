import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { get, type RequestOptions } from 'node:https';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, afterEach, describe, expect, it } from '@jest/globals';
import { selfSigned } from '../support/certificates.js';
import { spawnMuster, startMuster } from '../support/muster-process.js';
import { stopPrograms } from '../support/processes.js';

const server = selfSigned('registry');
const client = selfSigned('client');
const stranger = selfSigned('stranger');

const tlsStatus = (url: string, options: RequestOptions = {}) =>
  new Promise((resolve) => {
    const request = get(`${url}apps`, { ca: server.cert, agent: false, ...options }, (answer) =>
      resolve(answer.resume().statusCode),
    );
    request.on('error', () => resolve('refused'));
  });

async function failure(args: string[], port = 0) {
  const program = spawnMuster(args, { port });
  expect(await program.exited).toBe(1);
  return program.output.trim();
}

afterEach(stopPrograms);
afterAll(() => [server, client, stranger].forEach(({ remove }) => remove()));

describe('the standalone server', () => {
  it("starts from a lone Spring Cloud Eureka's application.yml", async () => {
    const cwd = mkdtempSync(join(tmpdir(), 'muster-'));
    const yaml = `
      spring: { application: { name: discovery } }
      server: { servlet: { context-path: /registry } }
      eureka:
        instance: { hostname: 127.0.0.1 }
        client: { registerWithEureka: false, fetchRegistry: false }
        server: { disable-delta: on, wait-time-in-ms-when-sync-empty: 0 }`;
    writeFileSync(join(cwd, 'application.yml'), yaml);
    const muster = await startMuster([], { cwd });
    expect(muster.url).toMatch(/\/registry\/eureka\/$/);
    expect([await muster.status('GET', 'apps'), await muster.status('GET', 'apps/delta')]).toEqual([
      200, 403,
    ]);
    expect(await muster.send('GET', '../../elsewhere')).toMatchObject({ status: 404, text: '' });
    await muster.program.stop();
    rmSync(cwd, { recursive: true });
  });

  it('says in one line that its port is in use, or which value is bad', async () => {
    const { port } = await startMuster();
    expect(await failure([], port)).toMatch(
      new RegExp(`^Muster cannot start: port ${port} is in use[^\\n]*$`),
    );
    expect(await failure(['--eureka.server.renewal-percent-threshold=lots'])).toMatch(
      /^Muster cannot start: [^\n]*renewal-percent-threshold "lots" \(from the command line\)[^\n]*$/,
    );
  });

  it('stops on SIGTERM although a client holds a request open', async () => {
    const muster = await startMuster();
    const socket = connect(muster.port, '127.0.0.1').on('error', () => {});
    socket.write(
      'POST /eureka/apps/A HTTP/1.1\r\nHost: registry\r\nExpect: 100-continue\r\nContent-Length: 9\r\n\r\n',
    );
    await once(socket, 'data');
    expect(await muster.program.stop()).toBe(0);
  });

  it('takes no more connections than its limit', async () => {
    const { port } = await startMuster(['--muster.limits.max-connections=1']);
    const first = connect(port, '127.0.0.1');
    first.write('GET /eureka/apps HTTP/1.1\r\nHost: registry\r\n\r\n');
    await once(first, 'data');
    await expect(fetch(`http://127.0.0.1:${port}/eureka/apps`)).rejects.toThrow('fetch failed');
    first.destroy();
  });
});

describe('TLS', () => {
  it.each([
    [
      'PEM',
      [
        `--server.ssl.certificate=${server.certFile}`,
        `--server.ssl.certificate-private-key=file:${server.keyFile}`,
        `--server.ssl.trust-certificate=${client.certFile}`,
      ],
    ],
    [
      'PKCS12',
      [
        `--server.ssl.key-store=${server.keyStore}`,
        '--server.ssl.key-store-password=changeit',
        `--server.ssl.trust-store=${client.trustStore}`,
        '--server.ssl.trust-store-password=changeit',
      ],
    ],
    [
      'a bundle',
      [
        '--server.ssl.bundle=web',
        `--spring.ssl.bundle.pem.web.keystore.certificate=${server.certFile}`,
        `--spring.ssl.bundle.pem.web.keystore.private-key=${server.keyFile}`,
        `--spring.ssl.bundle.pem.web.truststore.certificate=${client.certFile}`,
      ],
    ],
  ])('from %s admits only a trusted client certificate', async (_, args) => {
    const { url } = await startMuster([...args, '--server.ssl.client-auth=NEED']);
    expect(await tlsStatus(url, { cert: client.cert, key: client.key })).toBe(200);
    expect(await tlsStatus(url, { cert: stranger.cert, key: stranger.key })).toBe('refused');
    expect(await tlsStatus(url)).toBe('refused');
  });

  it("keeps to the named protocols and Java's names for cipher suites", async () => {
    const { url } = await startMuster([
      `--server.ssl.key-store=${server.keyStore}`,
      '--server.ssl.key-store-password=changeit',
      '--server.ssl.enabled-protocols=TLSv1.2',
      '--server.ssl.ciphers=TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384,TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256',
    ]);
    expect(await tlsStatus(url, { ciphers: 'ECDHE-RSA-AES256-GCM-SHA384' })).toBe(200);
    expect(await tlsStatus(url, { ciphers: 'ECDHE-RSA-CHACHA20-POLY1305' })).toBe(200);
    expect(await tlsStatus(url, { ciphers: 'ECDHE-RSA-AES128-GCM-SHA256' })).toBe('refused');
    expect(await tlsStatus(url, { minVersion: 'TLSv1.3' })).toBe('refused');
  });

  it('never falls back to plain HTTP when its files are unusable', async () => {
    const wrong = await failure([
      `--server.ssl.key-store=${server.keyStore}`,
      '--server.ssl.key-store-password=hunter2',
    ]);
    expect(wrong).toMatch(/server.ssl.key-store: the password is wrong$/);
    expect(await failure(['--server.ssl.bundle=missing'])).toMatch(/no bundle of that name/);
  });
});
