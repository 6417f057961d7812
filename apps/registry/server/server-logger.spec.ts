import { Writable } from 'node:stream';
import { describe, expect, it } from '@jest/globals';
import { loadConfiguration } from '#config';
import { LoggingSettings } from '#registry-server/monitoring/monitoring-settings';
import { FakeClock } from '../../../test/support/fake-clock.js';
import { ServerLogger } from './server-logger.js';

function logging(...args: string[]) {
  const lines: string[] = [];
  const output = new Writable({
    write(chunk, _, done) {
      lines.push(String(chunk));
      done();
    },
  });
  const clock = new FakeClock();
  const settings = loadConfiguration({ args, env: {} }).bind(LoggingSettings);
  return { lines, clock, output, logger: new ServerLogger(settings, output, clock) };
}

const AT = '2027-01-15T08:00:00.000Z';

describe('the standalone log', () => {
  it('keeps text on its line, and indents a stack', () => {
    const { logger, lines } = logging();
    logger.log('a\nb\x1b[2J', 'Registry');
    logger.error('failed', 'Error: x\n  at y', 'Jobs');
    logger.log('Mapped a route', 'RouterExplorer');
    expect(lines).toEqual([
      `${AT} INFO  [Registry] a\\u000ab\\u001b[2J\n`,
      `${AT} ERROR [Jobs] failed\n    Error: x\n    at y\n`,
    ]);
  });

  it.each([
    ['WARN', 2],
    ['debug', 4],
    ['OFF', 0],
  ])('follows logging.level.root=%s', (level, count) => {
    const { logger, lines } = logging(`--logging.level.root=${level}`);
    for (const method of ['verbose', 'debug', 'log', 'warn', 'error'] as const) logger[method]('x', 'Test');
    expect(lines).toHaveLength(count);
  });

  const actor = 'eve\u2028\x9b';
  it.each([
    [
      'ecs',
      { '@timestamp': AT, log: { level: 'WARN', logger: 'Registry' }, message: 'm', muster: { actor } },
    ],
    ['logstash', { '@timestamp': AT, level: 'WARN', logger_name: 'Registry', message: 'm', actor }],
    ['gelf', { timestamp: 1_800_000_000, level: 4, short_message: 'm', _actor: actor }],
  ])('writes %s', async (format, expected) => {
    const { logger, lines } = logging(`--logging.structured.format.console=${format}`);
    logger.warn({ message: 'm', fields: { actor } }, 'Registry');
    await new Promise(setImmediate);
    expect(lines[0]).toMatch(/^[ -~]+\n$/);
    expect(JSON.parse(lines[0]!)).toMatchObject(expected);
  });

  it('bounds a flood and says what it left out', () => {
    const { logger, lines, clock } = logging();
    for (let n = 0; n < 2000; n++) logger.warn('again', 'Test');
    clock.advance(1000);
    logger.log('later', 'Test');
    expect(lines).toHaveLength(502);
    expect(lines[500]).toContain('Left out 1500 lines');
  });

  it('holds a bounded amount for a reader that has stopped', () => {
    const { logger, output } = logging();
    output.cork();
    for (let n = 0; n < 20; n++) logger.log('x'.repeat(1 << 20), 'Test');
    expect(output.writableLength).toBeLessThan(10 << 20);
  });
});
