import { expect, it } from '@jest/globals';
import { NestFactory } from '@nestjs/core';
import { ClientLifecycle } from './client-lifecycle.js';
import { DiscoveryHooksModule } from './outermost-hooks.js';

it("runs outside all of the host's hooks, which fails when Nest stops ordering by Module.distance", async () => {
  const steps: string[] = [];
  const moduleOf = (name: string, more: object) => ({
    module: class {},
    providers: [
      {
        provide: name,
        useValue: {
          onApplicationBootstrap: () => steps.push(`start ${name}`),
          onModuleDestroy: () => steps.push(`stop ${name}`),
        },
      },
    ],
    ...more,
  });
  const deep = moduleOf('deep', { imports: [DiscoveryHooksModule] });
  const lifecycle = {
    afterHostBootstrap: () => steps.push('register'),
    beforeHostDestroy: () => steps.push('drain'),
  };
  const client = { module: class {}, providers: [{ provide: ClientLifecycle, useValue: lifecycle }] };
  const root = moduleOf('root', { imports: [moduleOf('global', { global: true }), deep, client] });
  const app = await NestFactory.create(root, { logger: false });
  await app.init();
  await app.close();
  expect(steps.join(', ')).toBe(
    'start global, start deep, start root, register, drain, stop root, stop deep, stop global',
  );
});
