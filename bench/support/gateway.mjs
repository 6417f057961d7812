// A Nest app with default settings that offers the same two routes as the Spring caller in test/interop/programs.
// `/view` lists the instances of `orders` that the app knows, and any other path calls that service.
import 'reflect-metadata';
import { createServer } from 'node:http';
import { NestFactory } from '@nestjs/core';
import { DiscoveryClient, DiscoveryClientModule, DiscoveryHttp } from 'nest-muster/client';

const host = { module: class Gateway {}, imports: [DiscoveryClientModule.forRoot()] };
const app = await NestFactory.createApplicationContext(host, { logger: false });

createServer(async ({ url }, response) => {
  if (url === '/view') {
    const instances = app.get(DiscoveryClient).getInstances('orders');
    return response.end(JSON.stringify(instances.map(({ serviceId, port }) => ({ app: serviceId, port }))));
  }
  try {
    const answer = await app.get(DiscoveryHttp).fetch('http://orders/hello');
    response.writeHead(answer.status).end(await answer.text());
  } catch {
    response.writeHead(502).end();
  }
}).listen(process.env.LISTEN_PORT, '127.0.0.1');
