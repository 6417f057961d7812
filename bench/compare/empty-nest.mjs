// An empty Nest app. The benchmark measures its memory to show how much of Muster's memory is due to Nest itself.
import 'reflect-metadata';
import { NestFactory } from '@nestjs/core';

const app = await NestFactory.create({ module: class Empty {} });
await app.use((_, response) => response.end()).listen(Number(process.argv[2]), '127.0.0.1');
