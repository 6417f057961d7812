// The other ways in which consumer.mjs can call ORDERS. Each gives the process id that answered.
import { request } from 'node:http';
import { json } from 'node:stream/consumers';
import { DiscoveryAgent } from 'nest-muster/client';
import { balancedGrpcClient } from 'nest-muster/grpc';
import { balancedTcpClient } from 'nest-muster/microservices';
import { firstValueFrom } from 'rxjs';

export const providers = [
  balancedGrpcClient('GRPC', {
    service: 'orders',
    package: 'work',
    protoPath: 'test/support/fixtures/work.proto',
  }),
  balancedTcpClient('TCP', { service: 'orders', idempotent: (pattern) => pattern === 'read' }),
];

const WAYS = {
  grpc: (app, name) => firstValueFrom(app.get('GRPC').getService('Work')[name]({})),
  tcp: (app, name) => firstValueFrom(app.get('TCP').send(name, {})),
  agent: (app, name) =>
    new Promise((resolve, reject) => {
      const options = { agent: app.get(DiscoveryAgent), method: name === 'read' ? 'GET' : 'POST' };
      request('http://orders/work', options, (response) => resolve(json(response)))
        .on('error', reject)
        .end();
    }),
};

/** `target` is such as `grpc:read` or `agent:write`. */
export async function call(app, target) {
  const [way, name] = target.split(':');
  return (await WAYS[way](app, name)).value;
}
