import { hostname } from 'node:os';
import { printable } from '#protocol';
import type { JsonLogFormat } from '#registry-server';

export type Severity = 'TRACE' | 'DEBUG' | 'INFO' | 'WARN' | 'ERROR' | 'FATAL';

export interface LogEntry {
  readonly at: Date;
  readonly severity: Severity;
  readonly context: string;
  readonly message: string;
  readonly stack?: string;
  readonly fields?: Readonly<Record<string, string | undefined>>;
}

const SYSLOG_LEVELS: Record<Severity, number> = { TRACE: 7, DEBUG: 7, INFO: 6, WARN: 4, ERROR: 3, FATAL: 2 };

/** These are Spring Boot's three schemas for JSON logs, so a pipeline that read a Java registry's log reads this one. */
const SCHEMAS: Record<JsonLogFormat, (entry: LogEntry) => object> = {
  ecs: ({ at, severity, context, message, stack, fields }) => ({
    '@timestamp': at,
    log: { level: severity, logger: context },
    process: { pid: process.pid },
    message,
    muster: fields,
    error: stack && { stack_trace: stack },
    ecs: { version: '8.11' },
  }),
  logstash: ({ at, severity, context, message, stack, fields }) => ({
    '@timestamp': at,
    '@version': '1',
    message,
    logger_name: context,
    level: severity,
    stack_trace: stack,
    ...fields,
  }),
  gelf: ({ at, severity, context, message, stack, fields = {} }) => ({
    version: '1.1',
    host: hostname(),
    short_message: message,
    full_message: stack,
    timestamp: at.getTime() / 1000,
    level: SYSLOG_LEVELS[severity],
    _level_name: severity,
    _log_logger: context,
    ...Object.fromEntries(Object.entries(fields).map(([name, value]) => [`_${name}`, value])),
  }),
};

/**
 * Formats an entry as one line of JSON. `printable` replaces control characters with escapes that are valid in JSON,
 * so the line parses to the original text, and cannot send commands to a terminal that shows it.
 */
export function jsonLine(format: JsonLogFormat, entry: LogEntry): string {
  return printable(JSON.stringify(SCHEMAS[format](entry)));
}

/** Formats an entry as one line of text. A stack trace follows on indented lines, which cannot be mistaken for entries. */
export function textLine({ at, severity, context, message, stack }: LogEntry): string {
  const trace = stack?.split('\n').map((line) => `\n    ${printable(line.trim())}`) ?? [];
  return `${at.toISOString()} ${severity.padEnd(5)} ${printable(`[${context}] ${message}`)}${trace.join('')}`;
}
