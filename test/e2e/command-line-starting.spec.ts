import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { muster } from '../support/command.js';
import { freePort } from '../support/processes.js';
import { closeRegistries, startRegistry } from '../support/registry-app.js';

describe('the command, against a node that still waits for its peer', () => {
  let url;
  const as = (user, args) => muster([...args, '--url', url.replace('//', `//${user}:secret@`)]);

  beforeAll(async () => {
    const users = { operator: 'read,operate', service: 'register' };
    const logins = Object.entries(users).flatMap(([name, roles], index) =>
      Object.entries({ name, roles, password: 'secret' }).map(([key, value]) => [
        `muster.security.users[${index}].${key}`,
        value,
      ]),
    );
    const keys = {
      ...Object.fromEntries(logins),
      'eureka.client.service-url.defaultZone': `http://127.0.0.1:${await freePort()}/eureka/`,
      'muster.cluster.start-wait': '10m',
    };
    ({ url } = await startRegistry({ keys }));
  });
  afterAll(closeRegistries);

  it.each(['apps', 'instances', 'instances orders', 'watch', 'drain a b', 'restore a b', 'evict a b'])(
    'says that it is starting: %s',
    async (line) => {
      const { code, stderr } = await as('operator', line.split(' '));
      expect(stderr).toContain(`${url} is still starting`);
      expect(code).toBe(1);
    },
  );

  it('shows the peers that it waits for', async () => {
    expect(await as('operator', ['peers'])).toMatchObject({ code: 0, stderr: '' });
  });

  it.each(['service', 'stranger'])('still blames a login that may not read: %s', async (user) => {
    const { code, stderr } = await as(user, ['instances']);
    expect(stderr).not.toContain('starting');
    expect(code).toBe(4);
  });
});
