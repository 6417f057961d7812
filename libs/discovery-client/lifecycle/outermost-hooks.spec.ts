import { expect, it } from '@jest/globals';
import { NestFactory } from '@nestjs/core';
import { DiscoveryHooksModule, OutermostHooks } from './outermost-hooks.js';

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
  const root = moduleOf('root', { imports: [moduleOf('global', { global: true }), deep] });
  const app = await NestFactory.create(root, { logger: false });
  app.get(OutermostHooks).afterBootstrap = async () => void steps.push('register');
  app.get(OutermostHooks).beforeDestroy = async () => void steps.push('drain');
  await app.init();
  await app.close();
  expect(steps.join(', ')).toBe(
    'start global, start deep, start root, register, drain, stop root, stop deep, stop global',
  );
});
