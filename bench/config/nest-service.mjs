// A Nest app that takes its settings from a Config Server. Like the Spring client in test/interop/programs, it shows
// a value at `/values?key=…`.
import 'reflect-metadata';
import { createServer } from 'node:http';
import { ConfigModule, ConfigService } from '@nestjs/config';
import { NestFactory } from '@nestjs/core';
import { configServer } from 'nest-muster/config';

const [port, name, url] = process.argv.slice(2);
Object.assign(process.env, {
  SPRING_APPLICATION_NAME: name,
  SPRING_PROFILES_ACTIVE: 'prod',
  SPRING_CONFIG_IMPORT: `configserver:${url}`,
});
const host = { module: class Service {}, imports: [ConfigModule.forRoot({ load: [configServer()] })] };
const config = (await NestFactory.createApplicationContext(host, { logger: false })).get(ConfigService);

createServer((request, response) => {
  const key = new URL(request.url, 'http://127.0.0.1').searchParams.get('key');
  response.end(JSON.stringify({ [key]: config.get(key) }));
}).listen(port, '127.0.0.1');
