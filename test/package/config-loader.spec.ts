import { afterEach, beforeEach, describe, expect, it, jest } from '@jest/globals';
import { AnnouncingServer } from '../support/announcing-server.js';
import { eventually } from '../support/eventually.js';
import { stopPrograms } from '../support/processes.js';
import { allHosts, type Host, HostApp, PATIENCE_MS } from './host-app.js';

jest.setTimeout(PATIENCE_MS);

const VALUES = {
  'db.pool-size': 5,
  'list[0]': true,
  'late.x': 'served',
  'level.a': 'INFO',
  'level.a.b': 'DEBUG',
  password: '${NO_SUCH_PASSWORD}',
};
const valuesWith = (size: number) => [
  { host: 'early', 'pool-size': size },
  size,
  [true],
  { x: 'late' },
  'DEBUG',
];

let server: AnnouncingServer;
beforeEach(async () => {
  server = await new AnnouncingServer([VALUES]).listen();
});
afterEach(() => Promise.all([stopPrograms(), server.close()]));

function run(host: Host, nodeArgs: string[] = []) {
  // The read timeout is longer than the test, so a script that ends has not waited for its request.
  const env = {
    SPRING_CONFIG_IMPORT: `configserver:${server.url}`,
    SPRING_CLOUD_CONFIG_REQUESTREADTIMEOUT: '600000',
  };
  return new HostApp(host, 'with', 'configured', { env, nodeArgs });
}

async function expectToRefresh(app: HostApp) {
  expect(await app.reported('values')).toEqual(valuesWith(5));
  expect(await app.reported('early')).toEqual([5, 5]);
  expect(await app.reported('error')).toContain('Cannot resolve password');
  server.serve({ ...VALUES, 'db.pool-size': 6, 'late.x': 'changed' });
  expect(await app.reported('change')).toEqual([
    { path: 'db.pool-size', oldValue: 5, newValue: 6 },
    valuesWith(6),
  ]);
}

describe.each(allHosts.filter(({ platform }) => platform === allHosts[0].platform))(
  'configServer() on $title',
  (host) => {
    it('gives and refreshes the values, and lets a script exit with a stream open and a read pending', async () => {
      const app = run(host);
      await expectToRefresh(app);
      server.hangs = true;
      server.serve({});
      await eventually(() => expect(server.reads).toHaveLength(3), PATIENCE_MS);
      app.child.stdin!.end();
      expect(await app.exited).toBe(0);
      expect(app.output.match(/WARN.*/g)).toEqual([expect.stringContaining('a bug of the app')]);
    });

    // Without `require(esm)`, Node loads the package's CommonJS copy, as Jest does. Nest 12 cannot be loaded that way.
    if (host.format === 'cjs' && host.nest !== '12')
      it('works from the CommonJS copy', () =>
        expectToRefresh(run(host, ['--no-experimental-require-module'])));
  },
);
