import type { AddressInfo } from 'node:net';
import { type INestApplication, type LoggerService, type ValueProvider } from '@nestjs/common';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Test } from '@nestjs/testing';
import { Configuration, loadConfiguration } from '#config';
import { Clock } from '#common/clock';
import { Deployment } from '#registry-server/settings/settings.module';
import { RegistryCore } from '#registry-server/registry/registry-core';
import { registryModule } from '#registry-server/registry-server.module';
import { RegistryHttp } from './registry-http.js';

/**
 * Whether this Jest project turns on the fast lane, which serves the registry's routes before Express sees a request.
 */
export const FAST_LANE = 'FAST_LANE' in globalThis;
/** Whether this Jest project runs the registry on Fastify instead of Express. */
export const FASTIFY = 'FASTIFY' in globalThis;

export interface RegistrySetup {
  /** The registry's configuration as flat keys, for example `{ 'eureka.server.disable-delta': true }`. */
  keys?: Record<string, unknown>;
  port?: number;
  clock?: Clock;
  /** Providers that replace the registry module's providers with the same tokens. */
  providers?: ValueProvider[];
}

const running = new Set<RegistryApp>();

/** A real registry server that runs in the test's process and listens on a loopback port. */
export class RegistryApp extends RegistryHttp {
  constructor(
    readonly app: INestApplication,
    readonly port: number,
    contextPath: string,
    /**
     * The logged messages. Nest's logger is global, so this collects from every app in the process until another
     * starts.
     */
    readonly logs: string[],
  ) {
    super(`http://127.0.0.1:${port}${contextPath.replace(/\/$/, '')}/eureka/`);
  }

  get core() {
    return this.app.get(RegistryCore);
  }

  async close() {
    if (!running.delete(this)) return;
    const closing = this.app.close();
    const cutting = setInterval(() => this.app.getHttpServer().closeAllConnections(), 200);
    await closing.finally(() => clearInterval(cutting));
  }
}

export function collectingLogger(lines: string[]): LoggerService {
  const keep = (message: unknown) => {
    lines.push(String(message));
  };
  return { log: keep, warn: keep, error: keep };
}

/** Starts a registry server in the test's process. Call `closeRegistries` in `afterEach` or `afterAll`. */
export async function startRegistry({ keys = {}, port = 0, clock, providers = [] }: RegistrySetup = {}) {
  const args = Object.entries({ 'muster.server.fast-lane': FAST_LANE, ...keys }).map(
    ([key, value]) => `--${key}=${value}`,
  );
  const configuration = loadConfiguration({ args, env: {} });
  const registry = registryModule(new Deployment(false), {
    providers: [{ provide: Configuration, useValue: configuration }],
  });
  const logs: string[] = [];
  const logger = collectingLogger(logs);
  const builder = Test.createTestingModule({ imports: [registry] }).setLogger(logger);
  for (const { provide, useValue } of [...(clock ? [{ provide: Clock, useValue: clock }] : []), ...providers])
    builder.overrideProvider(provide).useValue(useValue);
  const module = await builder.compile();
  const app = FASTIFY
    ? module.createNestApplication(new FastifyAdapter(), { logger })
    : module.createNestApplication({ logger });
  await app.listen(port, '127.0.0.1');
  const bound = (app.getHttpServer().address() as AddressInfo).port;
  const started = new RegistryApp(app, bound, configuration.get('server.servlet.context-path') ?? '', logs);
  running.add(started);
  return started;
}

export async function closeRegistries() {
  await Promise.all([...running].map((registry) => registry.close()));
}
