import { setTimeout as sleep } from 'node:timers/promises';
import type { INestApplication } from '@nestjs/common';
import { RegistryServerModule } from 'nest-muster/server';
import { ConsumerModule, Greeters } from './consumer.module.js';
import { GatewayModule } from './gateway.module.js';
import { ProviderModule } from './provider.module.js';
import { startApp } from './start-app.js';

const TIME_LIMIT_MS = 60_000;
const PAUSE_BETWEEN_CALLS_MS = 25;
const CALLS = 20;

setTimeout(() => {
  console.error(`The demo did not finish within ${TIME_LIMIT_MS / 1000} s.`);
  process.exit(1);
}, TIME_LIMIT_MS).unref();

const registry = await startApp({ module: class RegistryHost {}, imports: [RegistryServerModule.forRoot()] });
const registryUrl = `${await registry.getUrl()}/eureka`;
console.log(`Registry at ${registryUrl}`);

const consumer = await startApp(ConsumerModule.using(registryUrl));
const greeters = consumer.get(Greeters);
const a = await startProvider('A', 1);
const b = await startProvider('B', 2);
await showCalls('With both', (made) => made < CALLS);

const gateway = await startApp(GatewayModule.using(registryUrl));
const gatewayUrl = await gateway.getUrl();
const throughGateway = async (): Promise<string> => (await fetch(`${gatewayUrl}/hello`)).text();
await showCalls('Through the gateway', (made) => made < CALLS, throughGateway);

let stopped = false;
const stopping = a.close().finally(() => {
  stopped = true;
});
const reporting = msUntilGreeterCountIs(1).then((ms) =>
  console.log(`Stopping provider A: the consumer knew after ${ms} ms`),
);
await Promise.all([stopping, reporting, showCalls('While A stops', () => !stopped)]);
await showCalls('With B alone', (made) => made < CALLS);

await Promise.all([consumer.close(), gateway.close(), b.close()]);
await registry.close();

async function startProvider(label: string, count: number): Promise<INestApplication> {
  const provider = await startApp(ProviderModule.labelled(label, registryUrl));
  const ms = await msUntilGreeterCountIs(count);
  console.log(`Provider ${label} at ${await provider.getUrl()}: the consumer knew after ${ms} ms`);
  return provider;
}

async function msUntilGreeterCountIs(count: number): Promise<number> {
  const startedAt = performance.now();
  await greeters.untilInstanceCountIs(count);
  return Math.round(performance.now() - startedAt);
}

/**
 * Makes calls for as long as `shouldContinue` says, and prints the label of the provider that answered each one, or `!`
 * for a call that failed.
 */
async function showCalls(
  title: string,
  shouldContinue: (made: number) => boolean,
  call = (): Promise<string> => greeters.hello(),
): Promise<void> {
  const answers: string[] = [];
  while (shouldContinue(answers.length)) {
    try {
      answers.push(await call());
    } catch (error) {
      console.error(error);
      answers.push('!');
      process.exitCode = 1;
    }
    await sleep(PAUSE_BETWEEN_CALLS_MS);
  }
  const failed = answers.filter((answer) => answer === '!').length;
  console.log(`${title}: ${answers.join('')} (${answers.length} calls, ${failed} failed)`);
}
