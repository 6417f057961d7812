import { once } from 'node:events';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, describe, expect, it } from '@jest/globals';
import { selfSigned } from '../support/certificates.js';
import { eventually } from '../support/eventually.js';
import { registration } from '../support/instances.js';
import { MAIN, startMuster } from '../support/muster-process.js';
import { freePort, Program, stopPrograms } from '../support/processes.js';

const PATIENCE_MS = 30_000;

async function open(port: number, request = '') {
  const socket = connect(port, '127.0.0.1').on('error', () => {});
  await once(socket, 'connect');
  await new Promise((written) => socket.write(request, written));
  return socket;
}

const get = (path: string) => `GET ${path} HTTP/1.1\r\nHost: registry\r\nConnection: close\r\n\r\n`;

function post(id: string) {
  const body = JSON.stringify(registration('ORDERS', id));
  const head = `POST /eureka/apps/ORDERS HTTP/1.1\r\nHost: registry\r\nConnection: close\r\n`;
  return `${head}Content-Type: application/json\r\nContent-Length: ${body.length}\r\n\r\n${body}`;
}

const untilClosed = (port: number) =>
  eventually(
    () => expect(open(port).then((it) => it.destroy())).rejects.toThrow('ECONNREFUSED'),
    PATIENCE_MS,
  );

afterEach(stopPrograms);

describe("the standalone server's connections", () => {
  it('drops a write whose sender gave up while the server was frozen, and takes one whose sender waited', async () => {
    const muster = await startMuster();
    muster.program.signal('SIGSTOP');
    await sleep(1500);
    (await open(muster.port, post('gave-up'))).destroy();
    const patient = await open(muster.port, post('waited'));
    muster.program.signal('SIGCONT');
    expect(await text(patient)).toMatch(/^HTTP\/1.1 204/);
    expect(await muster.listed()).toEqual({ 'ORDERS/waited': 'UP' });
  });

  it('lets more callers wait to be accepted than Node does by default', async () => {
    const muster = await startMuster();
    muster.program.signal('SIGSTOP');
    const waiting = await Promise.all(
      Array.from({ length: 700 }, () => open(muster.port, get('/eureka/apps'))),
    );
    muster.program.signal('SIGCONT');
    for (const socket of waiting) expect(await text(socket)).toMatch(/^HTTP\/1.1 200/);
  });

  it('lets a reader finish a large list after SIGTERM', async () => {
    const muster = await startMuster();
    const metadata = { filler: 'x'.repeat(200_000) };
    for (let n = 0; n < 100; n++) await muster.register('ORDERS', `orders-${n}`, { metadata });
    const reader = await open(muster.port, get('/eureka/apps'));
    await once(reader, 'readable');
    muster.program.signal('SIGTERM');
    await untilClosed(muster.port);
    expect((await text(reader)).slice(-20)).toMatch(/<\/applications>$/);
    expect(await muster.program.exited).toBe(0);
  });

  it('stops although a connection to its TLS port has said nothing', async () => {
    const { certFile, keyFile, remove } = selfSigned('registry');
    const { port, program } = await startMuster([
      `--server.ssl.certificate=${certFile}`,
      `--server.ssl.certificate-private-key=${keyFile}`,
    ]).finally(remove);
    await open(port);
    // The server accepts connections in order. So once it has closed this second connection for not speaking TLS, it
    // must also have accepted the silent connection above.
    const plainHttp = await open(port, get('/'));
    await new Promise((closed) => plainHttp.resume().on('close', closed));
    program.signal('SIGTERM');
    await eventually(() => expect(program.child.exitCode).toBe(0), PATIENCE_MS);
  });

  it('ends at once on a second signal', async () => {
    const { port, program } = await startMuster();
    const expecting = 'Host: registry\r\nExpect: 100-continue\r\nContent-Length: 9\r\n\r\n';
    await once(await open(port, `POST /eureka/apps/A HTTP/1.1\r\n${expecting}`), 'data');
    program.signal('SIGTERM');
    await untilClosed(port);
    expect(await program.stop('SIGINT')).toBe(130);
  });

  it('keeps file descriptors for its own work, and names the limit that turns callers away', async () => {
    const port = await freePort();
    const args = [`--server.port=${port}`, '--server.address=127.0.0.1', '--muster.storage.enabled=false'];
    const limited = ['-c', 'ulimit -n 300 && exec "$@"', 'sh', process.execPath, MAIN, ...args];
    const program = new Program('sh', limited, { cwd: tmpdir() });
    await eventually(() => expect(program.output).toContain('Listening'), PATIENCE_MS);
    const scraper = await open(port);
    for (let n = 0; n < 300; n++) await open(port);
    await eventually(() => expect(program.output).toContain('limit of 300 open files'), PATIENCE_MS);
    scraper.write(get('/actuator/prometheus'));
    expect(await text(scraper)).toMatch(/^HTTP\/1.1 200/);
  });
});
