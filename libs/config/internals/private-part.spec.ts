import { describe, expect, it } from '@jest/globals';
import { PrivatePart } from './private-part.js';

function watchedPart() {
  const warnings: string[] = [];
  const log = { warn: (line: string) => warnings.push(line) };
  return { part: new PrivatePart('Express', 'router.stack', 'Bodies are parsed twice.'), log, warnings };
}

describe('a private part of another library', () => {
  it('is used in silence while it is there', () => {
    const { part, log, warnings } = watchedPart();
    expect(part.check(true, log)).toBe(true);
    expect(warnings).toEqual([]);
  });

  it('is reported once when it has moved, with the consequence and the remedy', () => {
    const { part, log, warnings } = watchedPart();
    expect([part.check(false, log), part.check(false, log)]).toEqual([false, false]);
    expect(warnings).toEqual([
      'This version of Express has moved router.stack, which Muster relies on. Bodies are parsed twice. ' +
        'Upgrade nest-muster, or go back to an earlier version of Express.',
    ]);
  });
});
