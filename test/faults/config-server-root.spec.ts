import { once } from 'node:events';
import { get } from 'node:http';
import { afterAll, describe, expect, it } from '@jest/globals';
import { ServedFolder } from '../support/config-server.js';
import { eventually } from '../support/eventually.js';
import { MAIN, startMuster } from '../support/muster-process.js';
import { Program, stopPrograms } from '../support/processes.js';

const folder = new ServedFolder({ 'application.yml': 'who: everybody' });
const COMMAND = MAIN.replace(/main\.js$/, 'muster.js');
const SOURCE = Object.entries(folder.keys).map(([key, value]) => `--${key}=${value}`);

afterAll(async () => {
  await stopPrograms();
  folder.remove();
});

describe('the standalone server as a Config Server', () => {
  it('serves at the root beside its other routes, tells `muster watch` of an edit, and ends its streams', async () => {
    const muster = await startMuster([
      ...SOURCE,
      '--spring.cloud.config.server.prefix=',
      '--muster.security.anonymous-roles=config',
    ]);
    const read = async (path: string) => {
      const answer = await fetch(new URL(path, muster.url));
      return `${answer.status} ${await answer.text()}`;
    };
    expect(await read('/orders/default')).toMatch(/^200 .*"who":"everybody"/);
    expect(await read('/orders-default.properties')).toBe('200 who: everybody');
    expect(await read('/')).toMatch(/^200 <!doctype html/i);
    expect(await read('/eureka/apps')).toMatch(/^200 <applications>/);
    expect(await read('/actuator/health')).toContain('"configServer":{"status":"UP"');
    for (const path of ['/actuator/env', '/eureka/default', '/favicon.ico'])
      expect(await read(path)).toBe('404 ');

    const watch = new Program(process.execPath, [COMMAND, 'watch', '--url', muster.url]);
    await eventually(() => expect(watch.output).toContain('Following the stream'), 30_000);
    folder.write('application.yml', 'who: somebody');
    await eventually(() => expect(watch.output).toMatch(/Z config {2}a source has changed\n/));

    const headers = { accept: 'text/event-stream' };
    const [stream] = await once(get(new URL('/orders/default', muster.url), { headers }), 'response');
    const ended = once(stream.resume(), 'end');
    muster.program.child.kill('SIGTERM');
    await ended;
    await muster.program.exited;
    expect(muster.program.child.exitCode).toBe(0);
  }, 90_000);

  it('has `muster check` say that nobody can read, and hide the key and the logins for Git', async () => {
    const check = new Program(
      process.execPath,
      [
        COMMAND,
        'check',
        '--encrypt.key=s3cret-key',
        '--spring.cloud.config.server.git.uri=https://me:s3cret-url@127.0.0.1:1/config.git',
        '--spring.cloud.config.server.git.password=s3cret-password',
        '--spring.cloud.config.server.git.username=s3cret-name',
        '--spring.cloud.config.server.git.repos.cart.uri=https://127.0.0.1:1/cart.git?private_token=s3cret',
        '--spring.cloud.config.server.git.passphrase=s3cret-phrase',
        '--spring.cloud.config.server.git.repos.orders.uri=https://s3cret-token@127.0.0.1:1/orders.git',
        '--spring.cloud.config.server.git.repos.orders.private-key=s3cret-ssh',
        '--spring.cloud.config.server.overrides.greeting=s3cret-value',
      ],
      { cwd: folder.path },
    );
    await check.exited;
    expect(check.output).toContain('Nobody can read configuration');
    expect(check.output).toContain('spring.cloud.config.server.git.password');
    expect(check.output).not.toContain('s3cret');
  }, 60_000);
});
