import { ConsoleLogger } from '@nestjs/common';

const NEST_START_UP = new Set([
  'NestFactory',
  'InstanceLoader',
  'RoutesResolver',
  'RouterExplorer',
  'NestApplication',
]);

/** Leaves out Nest's account of its own start, and its copy of an error that `serve` reports in one line. */
export class ServerLogger extends ConsoleLogger {
  constructor() {
    super({ colors: process.stdout.isTTY === true && !process.env.NO_COLOR });
  }

  override log(message: unknown, ...rest: unknown[]): void {
    if (!NEST_START_UP.has(String(rest.at(-1)))) super.log(message, ...rest);
  }

  override error(message: unknown, ...rest: unknown[]): void {
    const context = String(rest.at(-1));
    if (!NEST_START_UP.has(context) && context !== 'ExceptionHandler') super.error(message, ...rest);
  }
}
