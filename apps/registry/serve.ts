import 'reflect-metadata';
import type { Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { type INestApplication, Logger, Module, type NestApplicationOptions } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { ScheduleModule } from '@nestjs/schedule';
import { Configuration } from '#config';
import { authority } from '#discovery-client/discovery/authority';
import { messageOf } from '#discovery-client/log';
import { Deployment } from '#registry-server/node/deployment';
import { LoggingSettings } from '#registry-server/observability/observability-settings';
import { registryModule } from '#registry-server/registry-server.module';
import { serverTlsOptions, TlsSettings } from '#registry-server/security/server-tls';
import { loadServerConfiguration } from '#registry-server/server-configuration';
import { HttpSettings, ListenerSettings } from '#registry-server/settings/http-settings';
import { LimitSettings } from '#registry-server/settings/limit-settings';
import { checkPort } from './port-check.js';
import { ServerLogger } from './server-logger.js';

/** Longer than the 30 s between heartbeats and the 60 s that load balancers keep an idle connection. */
const KEEP_ALIVE_MS = 75_000;
const REQUEST_TIMEOUT_MS = 90_000;
/** How long a stopping server waits for readers that are still receiving. */
const CLOSE_GRACE_MS = 5000;

@Module({})
class StandaloneModule {}

/** Runs the standalone server until a signal stops it. A failure to start is one message and exit code 1. */
export async function serve(args: string[]): Promise<void> {
  let app: INestApplication<Server> | undefined;
  try {
    const configuration = loadServerConfiguration({ args });
    await checkPort(configuration.bind(ListenerSettings));
    app = await create(configuration);
    await listen(app, configuration);
    closeOnSignal(app);
  } catch (error) {
    process.stderr.write(`Muster cannot start: ${messageOf(error)}\n`);
    await app?.close().catch(() => undefined);
    process.exit(1);
  }
}

async function create(configuration: Configuration): Promise<INestApplication<Server>> {
  const registry = registryModule(new Deployment(true), {
    providers: [{ provide: Configuration, useValue: configuration }],
  });
  const adapter = new ExpressAdapter();
  adapter.disable('x-powered-by');
  return NestFactory.create(
    { module: StandaloneModule, imports: [ScheduleModule.forRoot(), registry] },
    adapter,
    {
      logger: new ServerLogger(configuration.bind(LoggingSettings)),
      abortOnError: false,
      bodyParser: false,
      httpsOptions: serverTlsOptions(configuration) as NestApplicationOptions['httpsOptions'],
    },
  );
}

async function listen(app: INestApplication<Server>, configuration: Configuration): Promise<void> {
  const { port, address } = configuration.bind(ListenerSettings);
  const server = app.getHttpServer();
  server.keepAliveTimeout = KEEP_ALIVE_MS;
  server.requestTimeout = REQUEST_TIMEOUT_MS;
  server.maxConnections = configuration.bind(LimitSettings).maxConnections;
  await (address ? app.listen(port, address) : app.listen(port));
  const host = authority(address ?? 'localhost', (server.address() as AddressInfo).port);
  const context = configuration.bind(HttpSettings).contextPath.replace(/\/+$/, '');
  const scheme = configuration.bind(TlsSettings).wanted ? 'https' : 'http';
  new Logger('RegistryServer').log(`Listening at ${scheme}://${host}${context}/eureka/`);
}

/** A second signal finds no handler, and so ends the process at once. */
function closeOnSignal(app: INestApplication<Server>): void {
  const close = (): void => {
    process.off('SIGTERM', close).off('SIGINT', close);
    setTimeout(() => app.getHttpServer().closeAllConnections(), CLOSE_GRACE_MS).unref();
    void app.close();
  };
  process.on('SIGTERM', close).on('SIGINT', close);
}
