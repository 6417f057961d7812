import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { AWKWARD_CASES } from './configuration/awkward-cases.js';
import { DIFFERENCES } from './configuration/differences.js';
import { generatedCases } from './configuration/generated-cases.js';
import { loadWithMuster, loadWithSpring, type Case } from './configuration/loaders.js';
import { cleanUp } from './support/folders.js';
import { START_MS } from './support/java.js';

const generated = generatedCases(
  Number(process.env.CONFIGURATION_SEED ?? 1),
  Number(process.env.CONFIGURATION_CASES ?? 200),
);
const listed = Object.assign({}, ...Object.values(DIFFERENCES));
/** The values that Spring Boot loaded for each case, or `undefined` if Spring Boot refused the configuration. */
const springValues = new Map<Case, object | undefined>();

beforeAll(async () => {
  const cases = [...Object.values(AWKWARD_CASES), ...generated];
  const outcomes = await loadWithSpring(cases);
  expect(outcomes).toHaveLength(cases.length);
  cases.forEach((each, index) => springValues.set(each, outcomes[index].values));
}, START_MS);
afterAll(cleanUp);

describe("Muster and Spring Boot's loader", () => {
  it.each(Object.entries(AWKWARD_CASES).filter(([name]) => !(name in listed)))('agree on %j', (_, each) => {
    expect(loadWithMuster(each).values).toEqual(springValues.get(each));
  });

  it('agree on generated configurations', () => {
    for (const each of generated) {
      expect({ each, ...loadWithMuster(each) }).toEqual({ each, values: springValues.get(each) });
    }
    // Most cases must have produced values, because two loaders that both read nothing would also agree.
    const filled = generated.filter((each) => Object.keys(springValues.get(each) ?? {}).length > 0);
    expect(filled.length).toBeGreaterThan(0.9 * generated.length);
  });

  it.each(Object.entries(listed))('differ on %j', (name, values) => {
    expect(loadWithMuster(AWKWARD_CASES[name]).values).toEqual(values);
    expect(springValues.get(AWKWARD_CASES[name])).not.toEqual(values);
  });

  it('differ in the ways that the manual lists', () => {
    const manual = readFileSync(new URL('../../docs/configuration.md', import.meta.url), 'utf8');
    const rows = manual
      .split('## Differences from Spring Boot')[1]
      .split('\n## ')[0]
      .match(/(?<=^\| )[^|]+/gm);
    expect(rows.slice(2).map((cell) => cell.trim())).toEqual(Object.keys(DIFFERENCES));
  });
});
