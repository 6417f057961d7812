import { spawnSync } from 'node:child_process';
import { afterEach, describe, expect, it } from '@jest/globals';
import { eventually } from '../support/eventually.js';
import { startMuster } from '../support/muster-process.js';
import { stopPrograms } from '../support/processes.js';

afterEach(stopPrograms);

describe('the standalone server', () => {
  it('gives metrics that promtool accepts, with storage, a peer and an awkward name', async () => {
    const alone = '--eureka.client.register-with-eureka=false';
    const peer = await startMuster([alone]);
    const server = await startMuster([
      alone,
      '--muster.storage.dir=state',
      `--eureka.client.service-url.defaultZone=${peer.url}`,
    ]);
    await server.register('A"B\\C', 'a');
    const text = await eventually(async () => {
      const scraped = await server.send('GET', '../actuator/prometheus');
      expect(scraped.text).toContain(`muster_peer_up{peer="${peer.url}"} 1`);
      return scraped.text;
    });
    expect(text).toContain('eureka_server_instances{application="A\\"B\\\\C",status="UP"} 1');
    expect(text).toContain('muster_storage_up 1');
    const { status, stdout, stderr, error } = spawnSync('promtool', ['check', 'metrics'], {
      input: text,
      encoding: 'utf8',
    });
    expect({ status, error, output: stdout + stderr }).toEqual({ status: 0, error: undefined, output: '' });
  });

  it('logs nothing but JSON when asked to, with who made an override', async () => {
    const server = await startMuster(['--logging.structured.format.console=logstash']);
    await server.register('ORDERS', 'a');
    await server.send('PUT', 'apps/ORDERS/a/status?value=OUT_OF_SERVICE');
    await server.program.stop();
    const entries = server.program.output
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
    expect(entries).toContainEqual(
      expect.objectContaining({
        action: 'override',
        instance: 'a',
        status: 'OUT_OF_SERVICE',
        actor: '127.0.0.1',
      }),
    );
  });

  it('outlives the reader of its log', async () => {
    const server = await startMuster();
    server.program.child.stdout!.destroy();
    for (const id of ['a', 'b', 'c']) await server.register('ORDERS', id);
    expect(Object.keys(await server.listed())).toHaveLength(3);
  });
});
