import { Agent, get } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, expect, it } from '@jest/globals';
import { closeStubs, stubServer } from '../../../test/support/stub-servers.js';
import { HttpDrain } from './http-drain.js';

afterEach(closeStubs);

const call = (url, options) =>
  new Promise((resolve, reject) =>
    get(url, options, (response) => resolve(response.resume())).on('error', reject),
  );

it('lets an idle connection be used once more, and finishes as soon as it is gone', async () => {
  const { server, url } = await stubServer((_request, response) => response.end());
  const drain = new HttpDrain(server);
  const agent = new Agent({ keepAlive: true });
  server.keepAliveTimeout = 60_000;
  await call(url, { agent });
  drain.begin();
  const finished = drain.finish(60_000, 60_000);
  await sleep(50);
  expect(await call(url, { agent })).toMatchObject({ statusCode: 200, headers: { connection: 'close' } });
  expect(await finished).toBe(0);
});

it('does not wait for an event stream', async () => {
  const { server, url } = await stubServer((_request, response) =>
    response.setHeader('content-type', 'text/event-stream').write(':\n\n'),
  );
  const drain = new HttpDrain(server);
  (await call(url, { agent: false })).on('error', () => undefined);
  expect(await drain.finish(0, 60_000)).toBe(0);
});
