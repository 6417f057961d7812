import { afterEach, describe, expect, it } from '@jest/globals';
import { spawnMuster, startMuster } from '../support/muster-process.js';
import { freePort, stopPrograms } from '../support/processes.js';
import { RegistryHttp } from '../support/registry-http.js';

const managementAt = (port: number) => [
  `--management.server.port=${port}`,
  '--management.server.address=127.0.0.1',
];

afterEach(stopPrograms);

describe('management.server.port', () => {
  it('serves the advertised pages behind the login, and no other route', async () => {
    const port = await freePort();
    const muster = await startMuster([
      ...managementAt(port),
      '--management.server.base-path=/ops',
      '--server.servlet.context-path=/registry',
      '--spring.security.user.password=secret',
    ]);
    const login = { authorization: `Basic ${btoa('user:secret')}` };
    const management = new RegistryHttp(`http://127.0.0.1:${port}/`, login);
    const { healthCheckUrl, statusPageUrl } = (await new RegistryHttp(muster.url, login).json('status'))
      .instanceInfo;
    expect([(await fetch(healthCheckUrl)).status, (await fetch(statusPageUrl)).status]).toEqual([200, 401]);
    expect((await management.json('ops/actuator'))._links.info.href).toBe(statusPageUrl);
    expect((await management.send('GET', 'ops/actuator/prometheus')).text).toContain('muster_ready 1');
    for (const path of [
      '',
      'registry/eureka/apps',
      'ops/actuator/dashboard',
      'ops/actuator/watch',
      'actuator/health',
    ])
      expect([path, await management.status('GET', path)]).toEqual([path, 404]);
    expect(await muster.status('GET', '../actuator/health')).toBe(200);
    await muster.program.stop();
    expect(await muster.program.exited).toBe(0);
  });

  it('that is taken stops the start, and is named', async () => {
    const program = spawnMuster(managementAt((await startMuster()).port));
    expect(await program.exited).toBe(1);
    expect(program.output).toMatch(/is in use.*--management.server.port/);
  });
});
