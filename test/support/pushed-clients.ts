import { request as forward, type IncomingMessage, type ServerResponse } from 'node:http';
import { expect } from '@jest/globals';
import type { INestApplicationContext } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { DiscoveryClient, DiscoveryClientModule } from '#discovery-client/index';
import { eventually } from './eventually.js';
import { closeRegistries, collectingLogger, type RegistryApp } from './registry-app.js';
import { closeStubs, stubServer } from './stub-servers.js';

const apps: INestApplicationContext[] = [];
export const FAST_POLLS = { 'eureka.client.registry-fetch-interval-seconds': 1 };

/** Closes every client, stub server and registry that a test has started. Call it in `afterEach`. */
export async function closeAll() {
  await Promise.all(apps.splice(0).map((app) => app.close()));
  await closeStubs();
  await closeRegistries();
}

/**
 * Starts a Nest app with a discovery client. Unless `keys` says otherwise, the client polls only once an hour, so any
 * change that it sees during a test must have come through the event stream.
 */
export async function startClient(url: string, keys = {}) {
  const options = {
    'spring.application.name': 'shop',
    'eureka.instance.instance-id': 'me',
    // Nothing listens on this port. It is registered because an instance without a port would not be listed as UP.
    'eureka.instance.hostname': '127.0.0.1',
    'eureka.instance.non-secure-port': 1001,
    'eureka.client.service-url.defaultZone': url,
    'eureka.client.registry-fetch-interval-seconds': 3600,
    'eureka.instance.lease-renewal-interval-in-seconds': 3600,
    'muster.client.drain-period': 0,
    'muster.client.startup-wait': '20s',
    ...keys,
  };
  const logs: string[] = [];
  const host = { module: class Host {}, imports: [DiscoveryClientModule.forRoot(options as never)] };
  const app = await NestFactory.createApplicationContext(host, {
    logger: collectingLogger(logs),
    abortOnError: false,
  });
  apps.push(app);
  const client = app.get(DiscoveryClient);
  const ids = (service: string) => client.getInstances(service).map(({ instanceId }) => instanceId);
  const sees = (service: string, ...expected: string[]) =>
    eventually(() => expect(ids(service)).toEqual(expected), 20_000);
  return { app, client, ids, sees, logs };
}

/**
 * Starts a proxy in front of the registry. It asks for uncompressed responses, and collects their text in `passed`.
 * `onStream` forwards the response of an event stream, so a test can replace it to delay or drop the events.
 */
export async function startProxy(
  registry: RegistryApp,
  onStream = (from: IncomingMessage, to: ServerResponse): unknown => from.pipe(to),
) {
  const passed = { text: '' };
  const stub = await stubServer((request, response) => {
    const { method, url: path } = request;
    const headers = { ...request.headers, 'accept-encoding': 'identity' };
    const upstream = forward(
      { host: '127.0.0.1', port: registry.port, method, path, headers, agent: false },
      (reply) => {
        response.writeHead(reply.statusCode!, reply.headers);
        reply.on('data', (chunk) => {
          passed.text += chunk;
        });
        if (path!.includes('muster/watch')) onStream(reply, response);
        else reply.pipe(response);
      },
    );
    request.pipe(upstream.on('error', () => response.destroy()));
    response.on('close', () => upstream.destroy());
  });
  const streams = () => stub.requests.filter(({ url }) => url!.includes('muster/watch'));
  const claimed = () => eventually(() => expect(streams().at(-1)?.url).toContain('id=me'));
  return { ...stub, passed, streams, claimed };
}

/** Asks the registry whether any client has recently polled it for a list of instances. */
export const somePoll = async (registry: RegistryApp) =>
  (await registry.json('muster/pollers?listedForMs=0')).somePoll;
