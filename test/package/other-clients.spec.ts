import { afterAll, expect, it } from '@jest/globals';
import { startMuster } from '../support/muster-process.js';
import { freePort, stopPrograms } from '../support/processes.js';
import { allHosts, HostApp, PATIENCE_MS } from './host-app.js';

const registry = await startMuster();
afterAll(stopPrograms);

it.each(allHosts.filter(({ platform }) => platform === allHosts[0].platform))(
  'calls by the agent, TCP and gRPC, and then exits, on $title',
  async (host) => {
    const [tcp, grpc] = [`${await freePort()}`, `${await freePort()}`];
    // Nest 11.0.0 gives a module no way to find the app's microservices, so the test must put their ports in the
    // instance's metadata itself.
    const ports = host.nest === '11.0.0' && {
      EUREKA_INSTANCE_METADATAMAP_TCP_PORT: tcp,
      EUREKA_INSTANCE_METADATAMAP_GRPC_PORT: grpc,
    };
    const env = { SPRING_APPLICATION_NAME: `app-${tcp}`, TCP_PORT: tcp, GRPC_PORT: grpc, ...ports };
    const app = new HostApp(host, 'with', 'other-clients', { registry, env });
    expect([await app.reported('answers'), await app.exited]).toEqual([['http', 'tcp', 'grpc'], 0]);
  },
  PATIENCE_MS,
);

it.each(allHosts.filter(({ platform }) => platform === allHosts[0].platform))(
  "rejects with the app's own classes of axios, on $title",
  async (host) => {
    const app = new HostApp(host, 'with', 'axios-errors', { registry });
    expect([await app.reported('classes'), await app.exited]).toEqual([[true, true, true], 0]);
  },
  PATIENCE_MS,
);
