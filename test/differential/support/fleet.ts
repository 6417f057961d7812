import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { afterAll, expect } from '@jest/globals';
import type { INestApplicationContext } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { DiscoveryTestingModule } from '#discovery-client/testing/index';
import { selfSigned } from '../../support/certificates.js';

const PATIENCE_MS = 15_000;
const HUNG = 'The call did not end.';
const MAX_SHOWN = 2000;
const EXPLANATION = /: the call to "\w+" tried .*/;
/** Patterns for text that differs between any two calls, such as multipart boundaries, each with its placeholder. */
const INCIDENTAL: [RegExp, string][] = [
  [/-+formdata-undici-\d+|-{20,}[\da-f]{24}|-*axios-[\d.]+-boundary-[\w-]{25}/g, 'BOUNDARY'],
  [/\d{1,8}#\{/g, 'LENGTH#{'],
  [/"id":"[\w-]+"/g, '"id":"ID"'],
];

export const certificate = selfSigned('localhost');
afterAll(certificate.remove);

/** One side of a comparison: the call by address with the plain client, or the call by name through Muster. */
export interface Side {
  /** The Nest app that has Muster. It is `undefined` on the side that calls by address. */
  app?: INestApplicationContext;
  /** Returns the host to put in a URL: the service's name on one side, and the address of a server on the other. */
  host(service?: string): string;
  /** The ports of one test server, by listener name, for a test that needs a real address on both sides. */
  ports: Record<string, any>;
}

/**
 * What one call has led to: the result that the caller saw, and the handler runs and raw bytes that the servers saw.
 */
export interface Outcome {
  result: any;
  runs: any[];
  bytes: string;
  /** How many handlers had still not finished after the call. */
  open: number;
}

interface Instance {
  worker: Worker;
  ports: Record<string, any>;
}

async function ask({ worker }: Instance, message: object) {
  worker.postMessage(message);
  return (await once(worker, 'message'))[0];
}

/**
 * Starts four copies of a test server in worker threads. One is called by address. The other three are the instances of
 * a service that is called by name, with Muster's default settings.
 */
export async function fleetOf<Plan>(program: string) {
  const { key, cert, keyFile } = certificate;
  const [plain, ...named] = await Promise.all(
    [0, 1, 2, 3].map(async (id): Promise<Instance> => {
      const workerData = { key, cert, folder: dirname(keyFile), id };
      const worker = new Worker(new URL(program, import.meta.url), { workerData });
      return { worker, ports: (await once(worker, 'message'))[0] };
    }),
  );
  const addressOf = ({ ports }: Instance, service: string) => `127.0.0.1:${ports[service]}`;
  const services = Object.fromEntries(
    ['orders', 'secure', 'http2']
      .filter((service) => service in plain.ports)
      .map((service) => [
        service,
        named.map((each) => `${service === 'secure' ? 'https' : 'http'}://${addressOf(each, service)}`),
      ]),
  );

  async function observe(
    instances: Instance[],
    plan: Plan,
    call: () => unknown,
    nameIsAddress: boolean,
  ): Promise<Outcome> {
    await Promise.all(instances.map((each) => ask(each, { plan })));
    const hung = sleep(PATIENCE_MS, undefined, { ref: false }).then(() => HUNG);
    const result = await Promise.race([(async () => call())().catch(describeError), hung]);
    const seen = await Promise.all(instances.map((each) => ask(each, {})));
    const outcome = {
      result,
      runs: seen.flatMap(({ runs }) => runs).sort((a, b) => a.hop - b.hop),
      bytes: seen
        .filter(({ bytes }) => bytes)
        .sort((a, b) => a.runs[0]?.hop - b.runs[0]?.hop)
        .map(({ bytes }) => bytes)
        .join(''),
      open: seen.reduce((sum, { open }) => sum + open, 0),
    };
    return JSON.parse(JSON.stringify(outcome, (_key, value) => normalised(value, instances, nameIsAddress)));
  }

  afterAll(() => Promise.all([plain, ...named].map(({ worker }) => worker.terminate())));
  return {
    /**
     * Makes the same call by address and by name, and returns both outcomes in that order. `providers` are added to the
     * app that calls by name. With `nameIsAddress`, the service's name in an outcome is treated as the server's
     * address.
     */
    async twice(
      plan: Plan,
      call: (side: Side) => unknown,
      { providers = [], nameIsAddress = false } = {},
    ): Promise<[Outcome, Outcome]> {
      const app = await NestFactory.createApplicationContext(
        { module: class Caller {}, imports: [DiscoveryTestingModule.forRoot(services)], providers },
        { logger: false, abortOnError: false },
      );
      const byAddress = { host: (service = 'orders') => addressOf(plain, service), ports: plain.ports };
      const byName = { app, host: (service = 'orders') => service, ports: named[0].ports };
      try {
        return await Promise.all([
          observe([plain], plan, () => call(byAddress), false),
          observe(named, plan, () => call(byName), nameIsAddress),
        ]);
      } finally {
        await app.close();
      }
    },
  };
}

/**
 * Asserts that both calls had the same outcome. `runs` is how often the handlers must have run, so that the test does
 * not pass when a mistake in it makes both calls fail alike.
 */
export function expectSame([byAddress, byName]: Outcome[], runs: number | 'any' = 1) {
  expect(byName).toEqual(byAddress);
  if (runs !== 'any') expect(byAddress.runs).toHaveLength(runs);
  expect([byAddress.open, byAddress.result === HUNG]).toEqual([0, false]);
}

/**
 * Reduces an error to what a program can test: its class, name, code, message and cause. The list of attempts that
 * Muster appends to the message is removed, since that is a documented difference.
 */
export function describeError(error: any): { error: unknown } {
  if (typeof error?.stack !== 'string') return { error: error ?? String(error) };
  const { name, code, message, cause } = error;
  const own = { class: error.constructor.name, name, code, message: message.replace(EXPLANATION, '') };
  return { error: { ...own, cause: cause && describeError(cause).error } };
}

function normalised(value: unknown, instances: Instance[], nameIsAddress: boolean): unknown {
  if (typeof value !== 'string') return value === undefined ? '(undefined)' : value;
  let text = nameIsAddress ? value.replace(/\b(orders|secure)\b/g, '<$1>') : value;
  for (const [pattern, name] of INCIDENTAL) text = text.replace(pattern, name);
  for (const { ports } of instances)
    for (const [name, port] of Object.entries(ports))
      for (const address of typeof port === 'string' ? [port] : [`127.0.0.1:${port}`, `localhost:${port}`])
        text = text.replaceAll(address, `<${name}>`);
  text = text.replace(/127\.0\.0\.1:\d+/g, '<another port>');
  if (text.length <= MAX_SHOWN) return text;
  return `${text.slice(0, MAX_SHOWN)}… ${text.length} ${createHash('sha256').update(text).digest('hex')}`;
}
