// What Nest takes before it does anything.
import 'reflect-metadata';
import { NestFactory } from '@nestjs/core';

const app = await NestFactory.create({ module: class Empty {} });
await app.use((_, response) => response.end()).listen(Number(process.argv[2]), '127.0.0.1');
