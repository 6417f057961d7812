import type { Writable } from 'node:stream';
import type { LoggerService } from '@nestjs/common';
import { type Clock, LogRateLimiter, messageOf, SystemClock } from '#common';
import type { LoggingSettings } from '#registry-server';
import { jsonLine, type LogEntry, type Severity, textLine } from './log-formats.js';

const SEVERITIES: readonly Severity[] = ['TRACE', 'DEBUG', 'INFO', 'WARN', 'ERROR', 'FATAL'];
/** These loggers are silenced. They narrate Nest's start, or repeat a start-up error that `serve` prints itself. */
const NEST_START_UP = new Set([
  'NestFactory',
  'InstanceLoader',
  'RoutesResolver',
  'RouterExplorer',
  'NestApplication',
  'ExceptionHandler',
]);
/** If whatever reads the log stops reading, lines wait in memory up to this size, and further ones are dropped. */
const MAX_UNWRITTEN_BYTES = 8 << 20;

/** The standalone server's log: one line for each entry, as text or as JSON. */
export class ServerLogger implements LoggerService {
  private readonly shown: readonly Severity[];
  /**
   * Limits the rate of log lines, which a flood of requests could drive up. Lines about registry events, such as
   * registrations, are exempt, because `EventLog` limits those itself.
   */
  private readonly budget: LogRateLimiter;
  private dropped = 0;

  constructor(
    private readonly settings: LoggingSettings,
    private readonly output: Writable = process.stdout,
    private readonly clock: Clock = new SystemClock(),
  ) {
    const least = SEVERITIES.indexOf(settings.level.toUpperCase() as Severity);
    this.shown = least < 0 ? [] : SEVERITIES.slice(least);
    this.budget = new LogRateLimiter(clock, 500, 50);
    // A log shipper that dies must not take the registry with it.
    output.on('error', () => undefined);
  }

  verbose(message: unknown, ...rest: unknown[]): void {
    this.take('TRACE', message, rest);
  }

  debug(message: unknown, ...rest: unknown[]): void {
    this.take('DEBUG', message, rest);
  }

  log(message: unknown, ...rest: unknown[]): void {
    this.take('INFO', message, rest);
  }

  warn(message: unknown, ...rest: unknown[]): void {
    this.take('WARN', message, rest);
  }

  error(message: unknown, ...rest: unknown[]): void {
    this.take('ERROR', message, rest);
  }

  fatal(message: unknown, ...rest: unknown[]): void {
    this.take('FATAL', message, rest);
  }

  /** Nest passes the logger's name as the last of `rest`, and a stack trace, if there is one, just before it. */
  private take(severity: Severity, given: unknown, rest: unknown[]): void {
    const context = String(rest.at(-1) ?? 'Muster');
    if (!this.shown.includes(severity) || NEST_START_UP.has(context)) return;
    const event = isEvent(given) ? given : undefined;
    if (this.output.writableLength > MAX_UNWRITTEN_BYTES) {
      this.dropped++;
      return;
    }
    if (!event && !this.budget.take()) return;

    const at = new Date(this.clock.wallMs());
    const missing = this.dropped + this.budget.collectRefused();
    this.dropped = 0;
    if (missing > 0)
      this.write({ at, severity: 'WARN', context: 'Log', message: `Left out ${missing} lines.` });
    const trace = given instanceof Error ? given.stack : rest.at(-2);
    const stack = typeof trace === 'string' ? trace : undefined;
    this.write({ at, severity, context, stack, ...(event ?? { message: messageOf(given) }) });
  }

  private write(entry: LogEntry): void {
    const { format } = this.settings;
    // Lines about registry events, which are the entries with `fields`, are held until the end of this turn of the
    // event loop, or until any other line is written. The clients that watch the registry then hear of a change before
    // the log does, and many lines share one system call.
    if (entry.fields && this.output.writableCorked === 0) {
      this.output.cork();
      setImmediate(() => this.output.uncork());
    }
    this.output.write(`${format ? jsonLine(format, entry) : textLine(entry)}\n`);
    if (!entry.fields) this.output.uncork();
  }
}

function isEvent(given: unknown): given is Pick<LogEntry, 'message' | 'fields'> {
  return typeof given === 'object' && given !== null && 'message' in given && 'fields' in given;
}
