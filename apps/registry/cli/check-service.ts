import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { getDefaultParser } from '@nestjs/config';
import { NestFactory } from '@nestjs/core';
import type { EffectiveValue } from '#config';
import { DiscoveryClientModule } from '#discovery-client';
import { NodeAdapter } from '../server/node-adapter.js';
import { dependenciesIn } from './project.js';
import { type Shell, Terminal } from './terminal.js';

/**
 * Checks a service's settings by building `DiscoveryClientModule` without starting it. It throws and warns as the
 * service's start would, and otherwise returns the value and source of each key.
 */
export async function checkService(
  args: readonly string[],
  shell: Shell,
  warn: (warning: string) => void,
): Promise<EffectiveValue[]> {
  let values: EffectiveValue[] = [];
  const module = DiscoveryClientModule.forDryRun({
    inputs: { args, env: environmentOf(shell), cwd: shell.cwd },
    report: (found) => {
      values = found;
    },
  });
  const ignore = (): void => undefined;
  const app = await NestFactory.create(module, new NodeAdapter(), {
    // Errors are not logged here, because Nest also throws them and the command prints what is thrown.
    logger: { log: ignore, error: ignore, warn: (message: unknown) => warn(String(message)) },
    abortOnError: false,
    bodyParser: false,
  });
  await app.close();
  return values;
}

/**
 * Returns the environment that the service would see. A service that depends on @nestjs/config is assumed to call
 * `ConfigModule.forRoot()`, which adds the variables in `.env` that the real environment lacks.
 */
function environmentOf(shell: Shell): Shell['env'] {
  const file = join(shell.cwd, '.env');
  if (!statSync(file, { throwIfNoEntry: false })?.isFile()) return shell.env;
  const isRead = dependenciesIn(shell.cwd).includes('@nestjs/config');
  new Terminal(shell).note(
    isRead
      ? '.env is read, since package.json depends on @nestjs/config.'
      : '.env is not read, since package.json does not depend on @nestjs/config.',
  );
  return isRead ? { ...getDefaultParser()(readFileSync(file)), ...shell.env } : shell.env;
}
