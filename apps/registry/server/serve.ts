import 'reflect-metadata';
import type { Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { constants } from 'node:os';
import { type INestApplication, Logger } from '@nestjs/common';
import { type Configuration, hideDecrypted, validGroups } from '#config';
import { authority, type Log, messageOf } from '#common';
import {
  contextPathOf,
  HttpSettings,
  LimitSettings,
  ListenerSettings,
  loadServerConfiguration,
  LoggingSettings,
  TlsSettings,
} from '#registry-server';
import { Connections } from './connections.js';
import { ManagementListener } from './management-listener.js';
import { checkPort } from './port-check.js';
import { ServerLogger } from './server-logger.js';
import { createStandaloneApp } from './standalone-app.js';

/** The longest that a stopping server waits, from the signal on, before it cuts the connections that are still open. */
const CLOSE_GRACE_MS = 5000;
const SIGNALS = ['SIGTERM', 'SIGINT', 'SIGHUP'] as const;

/** Runs the standalone server until a signal stops it. If it cannot start, it prints why and exits with 1. */
export async function serve(args: string[]): Promise<void> {
  let app: INestApplication<Server> | undefined;
  let configuration: Configuration | undefined;
  for (const signal of SIGNALS) process.on(signal, exitAtOnce);
  try {
    configuration = await loadServerConfiguration({ args }, { log: earlyLog() });
    await checkPort(configuration.bind(ListenerSettings));
    app = await createStandaloneApp(configuration, new ServerLogger(configuration.bind(LoggingSettings)));
    const connections = new Connections(
      app.getHttpServer(),
      configuration.bind(LimitSettings).maxConnections,
      'Raise muster.limits.max-connections.',
    );
    const management = ManagementListener.of(configuration, app.getHttpServer());
    for (const warning of ManagementListener.warnings(configuration))
      new Logger('RegistryServer').warn(warning);
    await app.init();
    await management?.listen();
    await listen(app, configuration);
    closeOnSignal(app, connections, management);
  } catch (error) {
    const reason = configuration ? hideDecrypted(configuration, messageOf(error)) : messageOf(error);
    process.stderr.write(`Muster cannot start: ${reason}\n`);
    await app?.close().catch(() => undefined);
    process.exit(1);
  }
}

/** Makes the log for reading a Config Server, from the logging settings that are known by then. */
function earlyLog(): (known: Configuration) => Log {
  let logger: ServerLogger | undefined;
  return (known) => {
    const isUsable = validGroups(known, [LoggingSettings]).length > 0;
    logger ??= new ServerLogger(isUsable ? known.bind(LoggingSettings) : new LoggingSettings());
    return {
      log: (line) => logger?.log(line, 'RegistryServer'),
      warn: (line) => logger?.warn(line, 'RegistryServer'),
    };
  };
}

async function listen(app: INestApplication<Server>, configuration: Configuration): Promise<void> {
  const { port, address } = configuration.bind(ListenerSettings);
  const server = app.getHttpServer();
  await (address ? app.listen(port, address) : app.listen(port));
  const host = authority(address ?? 'localhost', (server.address() as AddressInfo).port);
  const context = contextPathOf(configuration.bind(HttpSettings));
  const scheme = configuration.bind(TlsSettings).wanted ? 'https' : 'http';
  new Logger('RegistryServer').log(`Listening at ${scheme}://${host}${context}/eureka/`);
}

/** The first of `SIGNALS` shuts the server down gracefully, and a second one ends the process at once. */
function closeOnSignal(
  app: INestApplication<Server>,
  connections: Connections,
  management?: ManagementListener,
): void {
  const close = (): void => {
    for (const signal of SIGNALS) process.on(signal, exitAtOnce).off(signal, close);
    setTimeout(() => connections.cutAll(), CLOSE_GRACE_MS).unref();
    void app.close().finally(() => management?.close());
  };
  for (const signal of SIGNALS) process.on(signal, close).off(signal, exitAtOnce);
}

/** Ends the process as a signal does by default. The first process of a container would otherwise ignore the signal. */
function exitAtOnce(signal: NodeJS.Signals): void {
  process.exit(128 + constants.signals[signal]);
}
