import { afterAll, expect, it, jest } from '@jest/globals';
import { NestFactory } from '@nestjs/core';
import { firstValueFrom } from 'rxjs';
import { balancedGrpcClient } from '#discovery-client/balancing/grpc/index';
import { DiscoveryClientModule } from '#discovery-client/index';
import { startRpcProvider } from '../faults/support/services.js';
import { startMuster } from '../support/muster-process.js';
import { freePort } from '../support/processes.js';
import { startSpring } from './support/clients.js';
import { cleanUp } from './support/folders.js';
import { getText, soon } from './support/http.js';
import { START_MS } from './support/java.js';

jest.setTimeout(START_MS);
afterAll(cleanUp);

it("Nest and Java's gRPC starter call each other by the ports that they register", async () => {
  const { url } = await startMuster();
  const nest = await startRpcProvider('grpc', 'nest', [url]);
  const java = await startSpring('grpc-service', url, 'java', [
    `--grpc.server.port=${await freePort()}`,
    '--grpc.server.address=127.0.0.1',
    '--grpc.client.orders.address=discovery:///orders',
    '--grpc.client.orders.negotiation-type=plaintext',
  ]);
  await soon(async () => expect(await getText(`${java.url}/call/orders`)).toBe(`${nest.child.pid}`));

  const client = { serviceUrl: { defaultZone: url }, registerWithEureka: false };
  const options = { service: 'java', package: 'work', protoPath: 'test/support/fixtures/work.proto' };
  const host = {
    module: class App {},
    imports: [DiscoveryClientModule.forRoot({ eureka: { client } })],
    providers: [balancedGrpcClient('JAVA', options)],
  };
  const app = await NestFactory.createApplicationContext(host, { logger: false });
  const read = () => firstValueFrom(app.get('JAVA').getService('Work').read({}));
  await soon(async () => expect(await read()).toEqual({ value: 'hello from Java' })).finally(() =>
    app.close(),
  );
});
