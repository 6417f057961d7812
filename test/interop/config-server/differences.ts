import type { Outcome } from './exchange.js';

/** Spring's status, Muster's status, and a text that only Muster's answer has. */
type Difference = [spring: number, muster: number, text?: string];

const all = (names: string[], difference: Difference) =>
  Object.fromEntries(names.map((name) => [name, difference]));
const nested = (texts: string[]) => texts.flatMap((text) => [`json form of ${text}`, `yml form of ${text}`]);

/**
 * One entry for each row of the tables of differences in docs/config-differences.md, keyed by the row's first cell. An
 * entry names the cases in awkward-cases.ts that show the difference. An empty entry is shown as its comment says.
 */
// prettier-ignore
export const DIFFERENCES: Record<string, Record<string, Difference>> = {
  'A broken file': all([
    'yaml a: !secret x', 'yaml a: !!int x', 'yaml a: 1\na: 2', 'yaml a: 1\n"a": 2', 'yaml a: *missing', 'yaml a: &x [*x]', 'yaml a: { <<: 1 }',
    'yaml a:\n\tb: c', 'yaml a: b: c', 'yaml a: "open', 'yaml a: [open', 'yaml a: 1\n b: 2', 'yaml a: x\u0001', 'yaml a: %x', 'yaml a: ${b:c: d}',
    'yaml a: {cipher}00ff', 'properties a=\\u12', 'YAML in Latin-1', 'a malformed on-profile',
  ], [500, 503]),
  'A file above the limits': { 'a file of over 1 MiB': [200, 503] },
  'The tags `!!set`, `!!omap`, `!!pairs` and `!!timestamp`': all(['yaml a: !!set { x }', 'yaml a: !!timestamp 2001-12-14'], [200, 503]),
  'A tab after a colon, `\\/`, `@version@`, or a number as a key in a list': all(
    ['yaml a:\tb', 'yaml a: "\\/"', 'yaml a: @project.version@', 'yaml list:\n- 404: a'], [500, 200],
  ),
  'Other YAML that Java refuses, such as `[a?b]` or a tab before a comment': all(['yaml a: x\u007f', 'yaml a: [http://x?y=1]', 'yaml a: 1\n\t# c\nb: 2', 'yaml a: &x.y 1', 'yaml a: <<', 'yaml a: 1\n...\nb: 2'], [500, 200]),
  'An alias as a key, with no space before its colon': { 'yaml a: &x k\n*x: 1': [200, 503] },
  'U+0085, U+2028 and U+2029 in YAML': all(['yaml a: x\u0085b: y', 'yaml a: x\u2028b: y'], [200, 503]),
  '`[?x]`': { 'yaml a: [?x]': [200, 200, '"?x"'] },
  '`1e23`, or a number such as `1:0:0:0:0:0:0` that is above 2³¹': { 'yaml a: 1e23': [200, 200, '1.0E23'], 'yaml a: 1:0:0:0:0:0:0': [200, 200, '46656000000'] },
  'A map that is written out after `<<`': { 'yaml a: { k: 1, <<: { k: 2 } }': [200, 200, '"a.k":1'] },
  '`spring.profiles: prod` in a document': { 'spring.profiles in a document': [500, 200, '"a":3'] },
  "`spring.profiles.include` in a profile's file or document": { "an include in a profile's file": [500, 200, '-eu.yml'] },
  "`spring.profiles.active` in a profile's file": { "spring.profiles.active in a profile's file": [500, 200] },
  'An import with a wildcard': { 'an import with a wildcard': [200, 503], 'an optional import with a wildcard': [200, 200] },
  // This needs the path of Spring's clone. The case 'an import with a prefix' shows that other paths are left out alike.
  'A `file:` import of a path in a Git clone': {},
  'An import with an unknown extension': { 'an import of an unknown kind': [500, 200] },
  // `withoutCloneFolder` evens this one out in all answers.
  'The name of a document in a Git file that has several': {},
  // The layout `folders` names its overrides in Spring's order.
  'The order of the keys in `overrides`': {},
  'A placeholder that refers to a value with an unset placeholder': all(nested(['a: ${b}\nb: ${unset}']), [400, 200, '${unset}']),
  'An unclosed `${` in the `.properties` form': { 'a placeholder that is not closed': [200, 200, '${b:x'] },
  'A key that cannot be nested, such as `a..b`': all(nested(['404: a', 'a..b: 1', 'a[0]b: 1']), [400, 200]),
  // `yamlLines` in exchange.ts compares values and their order.
  'The layout of the `.yml` form': {},
  'A value with a control character in the `.yml` form': { 'a control character in the yml form': [200, 200, 'u0001'] },
  'A plain file with no placeholders, beside a broken file': { 'a plain file beside a broken one': [500, 200] },
  'The type of a plain file': all(['a plain file for application/json', 'a plain file for text/html'], [200, 200, 'text/plain']),
  'A plain file that is not UTF-8, asked for as text': { 'a plain file that is not text': [200, 200, 'ÿ'] },
  '`eol=crlf` in `.gitattributes`': { 'a plain file with eol=crlf': [200, 200, 'a\nb'] },
  // The composite's own test shows this one, because it needs a key.
  '`plain-text-encrypt`': {},
  // A test of its own shows this one, because it needs a key.
  'Spaces around a ciphertext': {},
  "Git's own files, such as `.git/config`": { 'path NAME/default/awkward/.git/config': [200, 404] },
  'The label `HEAD`': { 'path NAME/default/HEAD': [200, 404] },
  'An odd profile, or a slash at the end of the URL': {
    ...all(['path NAME/a,,b/awkward', 'path NAME/-a/awkward', 'path NAME/a%20b/awkward'], [400, 200]),
    'path NAME/default/awkward/': [404, 200],
  },
  '`:` or `;` in a name or profile': { 'path NAME:8080/default/awkward': [404, 400], 'path NAME/default;a=b/awkward': [200, 400] },
  'A label with `~`, or a path with `..`': {
    'path NAME/default/awkward~0': [404, 400],
    'path NAME/default/awkward/..(_)repo(_)x': [400, 404],
  },
  "An `Accept` header that asks for values' origins, or for no JSON": {
    'accept application/vnd.spring-cloud.config-server.v2+json': [200, 200, '"a":1'],
    'accept application/xml': [404, 200],
  },
  '`/encrypt` with no key': all(['post encrypt', 'path encrypt/status'], [500, 404]),
  // A test of its own shows this one, because it needs a key.
  '`/encrypt` of a text that begins like `{"a":"b"}`': {},
  '`/decrypt`': { 'post decrypt': [500, 404] },
};

/** Spring's name for one document of a Git file holds the random folder of its clone. This gives Muster's name. */
export function withoutCloneFolder(outcome: Outcome): Outcome {
  if (!Array.isArray(outcome.body)) return outcome;
  const name = /Config resource 'file \[[^']*\/config-repo-\d+\/([^']*)' via location '[^']*'/;
  return { ...outcome, body: outcome.body.map((line: string) => line.replace(name, '$1')) };
}
