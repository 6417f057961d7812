// A Nest service that reads all of its settings from its working folder. It starts, prints its start-up error and its
// warnings as JSON, and exits.
import 'reflect-metadata';
import { ConfigModule } from '@nestjs/config';
import { NestFactory } from '@nestjs/core';
import { DiscoveryClientModule } from '../../../dist/libs/discovery-client/index.js';

const warnings = [];
let error;
let onRegistered;
const registered = new Promise((resolve) => {
  onRegistered = resolve;
});
const logger = {
  log: (line) => {
    if (String(line).startsWith('Registered')) onRegistered();
  },
  warn: (line) => warnings.push(line),
  error: () => undefined,
};
try {
  const imports = [
    ...(process.argv.includes('dotenv') ? [ConfigModule.forRoot()] : []),
    DiscoveryClientModule.forRoot(),
  ];
  const app = await NestFactory.create({ module: class {}, imports }, { logger, abortOnError: false });
  await app.enableShutdownHooks().listen(0, '127.0.0.1');
  if (!process.argv.includes('unregistered')) await registered;
} catch ({ message }) {
  error = message;
}
process.stdout.write(JSON.stringify({ error, warnings }), () => process.exit());
