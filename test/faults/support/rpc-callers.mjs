// The clients besides fetch with which consumer.mjs can call the service ORDERS: gRPC, TCP, axios and the HTTP agent.
// A call returns the id of the process that answered.
import { request } from 'node:http';
import { json } from 'node:stream/consumers';
import axios from 'axios';
import { balancedAdapter } from 'nest-muster/axios';
import { DiscoveryAgent, ServiceCaller } from 'nest-muster/client';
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
  axios: async (app, name) => {
    const adapter = balancedAdapter(app.get(ServiceCaller));
    return (
      await axios('http://orders/work', { adapter, method: name === 'read' ? 'GET' : 'POST', proxy: false })
    ).data;
  },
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

/** Calls ORDERS once. `target` names the client and the operation, for example `grpc:read` or `agent:write`. */
export async function call(app, target) {
  const [way, name] = target.split(':');
  return (await WAYS[way](app, name)).value;
}
