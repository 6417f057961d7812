import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, afterEach, expect, it } from '@jest/globals';
import { startProvider } from '../faults/support/services.js';
import { eventually } from '../support/eventually.js';
import { startMuster } from '../support/muster-process.js';
import { configureNginx, spawnNginx } from '../support/nginx.js';
import { freePort, Program, stopPrograms } from '../support/processes.js';

const MANUAL = readFileSync('docs/dns-and-probes.md', 'utf8');
const folder = mkdtempSync(join(tmpdir(), 'muster-dns-'));

afterEach(stopPrograms);
afterAll(() => rmSync(folder, { recursive: true }));

const PROXIES = {
  nginx: async (configuration: string) => (await configureNginx(folder, configuration), spawnNginx(folder)),
  haproxy: async (configuration: string) => {
    writeFileSync(join(folder, 'haproxy.cfg'), configuration);
    return new Program('haproxy', ['-db', '-n', '100', '-f', join(folder, 'haproxy.cfg')], {
      env: { PATH: `${process.env.PATH}:/usr/sbin` },
    });
  },
};

it.each(Object.keys(PROXIES))(
  "%s follows a start and a stop within 2 s, with the manual's configuration",
  async (name) => {
    const [dnsPort, proxyPort, port] = [await freePort(), await freePort(), await freePort()];
    const { url } = await startMuster([`--muster.dns.port=${dnsPort}`]);
    const start = (id: string, host: string) =>
      startProvider(id, [url], {
        env: {
          LISTEN_HOST: host,
          LISTEN_PORT: `${port}`,
          EUREKA_INSTANCE_HOSTNAME: host,
          MUSTER_CLIENT_MINDRAINPERIOD: '4s',
        },
      });
    const a = await start('a', '127.0.0.2');
    const written = new RegExp(`\`\`\`${name}\\n([^]*?)\`\`\``).exec(MANUAL)[1];
    await PROXIES[name](
      written
        .replace('8600', `${dnsPort}`)
        .replace(/:?8080/, `127.0.0.1:${proxyPort}`)
        .replace(':3000', `:${port}`),
    );
    const call = () =>
      new Promise((resolve, reject) =>
        get(`http://127.0.0.1:${proxyPort}/work`, { agent: false }, (it) => resolve(text(it))).on(
          'error',
          reject,
        ),
      );
    await eventually(async () => expect(await call()).toBe(`${a.child.pid}`));

    const b = await start('b', '127.0.0.3');
    const startedAt = Date.now();
    await eventually(async () => expect(await call()).toBe(`${b.child.pid}`));
    expect(Date.now() - startedAt).toBeLessThan(2000);

    a.signal('SIGTERM');
    await a.says('Stopping');
    await sleep(2000);
    expect(new Set(await Promise.all(Array.from({ length: 20 }, call)))).toEqual(new Set([`${b.child.pid}`]));
  },
  120_000,
);
