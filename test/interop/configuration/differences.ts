const REFUSED = undefined;
const text = (value: string) => ({ text: value });
const items = (...values: string[]) => ({ items: values });
const entries = (values: object) => ({ entries: values });
const ON_X = 'spring.config.activate.on-profile=x';

/**
 * One entry for each row of the table "Differences from Spring Boot" in docs/configuration.md, keyed by the row's
 * first cell. An entry names the cases in awkward-cases.ts that show the difference, with the values that Muster
 * loads.
 */
// prettier-ignore
export const DIFFERENCES: Record<string, Record<string, object | undefined>> = {
  'A YAML number where text is wanted': Object.fromEntries(
    ['1.10', '007', '0x1F', '1_000', '1e3', '+5', '12:30', '.inf'].map((written) => [`text ${written}`, text(written)]),
  ),
  'A YAML number with a leading zero': { 'number 010': { number: 10 } },
  'Spaces around a text or an item, and empty items': {
    'text " a "': text('a'),
    'text |\n  a\n  b': text('a\nb'),
    'properties ~text=a ': text('a'),
    'items a,,b': items('a', 'b'),
    'items "a,b,"': items('a', 'b'),
    'items [" a ", b]': items('a', 'b'),
    'items [a, "", b]': items('a', 'b'),
  },
  'A list where text is wanted': { 'text [a, b]': text('a,b') },
  'A map entry named `a/b` or `on`': {
    'entries { a/b: c }': entries({ 'a/b': 'c' }),
    'entries { "a b": c }': entries({ 'a b': 'c' }),
    'entries { a:b }': entries({ 'a:b': '' }),
    'entries { on: a }': entries({ on: 'a' }),
    'properties ~entries.a\\:b=c': entries({ 'a:b': 'c' }),
  },
  'A variable for the map entry `gitSha`': {
    'variable EUREKA_SAMPLE_ENTRIES_GITSHA': {
      ...entries({ gitSha: 'x', zone: 'a' }), ...items('a', 'b'), users: [{ name: 'a', roles: ['r'] }, { name: 'b' }],
    },
  },
  'Two spellings of a key in one document': {
    'entries { a-b: c, aB: d }': entries({ 'a-b': 'c', aB: 'd' }),
    'properties ~other-text=a\n~otherText=b': { otherText: 'b' },
  },
  'A dot for a dash, or a placeholder in another spelling': {
    'properties ~other.text=a': { otherText: 'a' },
    'placeholder ${a.B}': text('c'),
    'placeholder ${ a.b }': text('c'),
    'placeholder ${a.longName}': text('d'),
  },
  "A file that sets a JVM's property, such as `user.name`": { 'a file that sets user.name': text('a') },
  'UTF-8 in a properties file': { 'properties ~text=é': text('é') },
  'A `#---` that is indented or touches a comment': {
    [`properties ~text=a\n #---\n${ON_X}`]: text('a'),
    [`properties ~text=a\n# note\n#---\n${ON_X}`]: text('a'),
    [`properties ~text=a\n#---\n# note\n${ON_X}`]: text('a'),
  },
  '`--key`, `--key value`, and settings after `--`': {
    'arguments --~text': text('true'),
    'arguments --~text a': text('a'),
    'arguments -- --~text=a': text('a'),
  },
  'An argument given twice for one text': { 'arguments --~text=a --~text=b': text('b') },
  '`null` in `SPRING_APPLICATION_JSON`': {
    'JSON {"eureka":{"sample":{"text":null,"items":["a"],"number":1}}}': { ...text('file'), ...items('a'), number: 1 },
  },
  'A stray argument; a YAML document or key that is no setting': {
    'arguments word': REFUSED,
    'a document that is a list': REFUSED,
    'a document that is a word': REFUSED,
    'a key that is a list': REFUSED,
  },
  '`application.xml`': { 'an XML file': REFUSED },
  '`ENC(…)` with no Jasypt': { 'a value for Jasypt': REFUSED },
  'Profiles written as before Boot 2.4': {
    'the old spring.profiles': text('b'),
    'bootstrap with the old spring.profiles': text('b'),
    'an include in the file of a profile': text('b'),
    'an activation in the file of a profile': text('a'),
  },
  'A list with gaps in its indexes': {
    'properties ~items[0]=a\n~items[2]=c': items('a', 'c'),
    'one item of a list in a stronger source': items('c'),
  },
  '`1` for true in YAML, `1.5s`, `@project.version@`, odd escapes, nested merges': {
    'flag 1': { flag: true },
    'flag 0': { flag: false },
    'period 1.5s': { period: 1500 },
    'period 5 s': { period: 5000 },
    'text @project.version@': text('@project.version@'),
    'text "\\/"': text('/'),
    'properties ~text=\\u12': text('u12'),
    'merge { <<: { <<: *a, name: c } }': { users: [{ name: 'c', roles: ['x', 'y', 'z'] }] },
  },
};
