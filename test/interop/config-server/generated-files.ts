import { seededRandom } from '../../support/seeded-random.js';

export type Files = Record<string, string | Buffer>;

export const NAMES = ['orders', 'billing', 'order-desk'];
export const PROFILES = ['dev', 'prod', 'eu', 'eu-west'];
export const PLAIN_FILES = ['nginx.conf', 'README', 'web/page.html', 'data.json'];

const WORDS = ['a', 'b', 'db', 'max-size', 'Url', 'x_1'];
/** Values that mean the same with or without brackets around them, as the items of a list in brackets must. */
// prettier-ignore
const SIMPLE_SCALARS = [
  'text', 'two words', 'on', 'Off', 'YES', 'no', 'true', 'y', 'n', 'tRue', '~', 'null', 'Null', '0', '-0', '+5', '42', '010', '08', '0x1F',
  '0b101', '0o17', '1_000', '1e3', '1E-7', '1.0', '1.10', '-.5', '5.', '1.2.3', '0.0001', '12345678.9', '9007199254740993',
  '-123456789012345678901234567890', '2001-12-14', '30s', '"quoted"', "'it''s'", '"tab\\there"', '"010"', "'on'", '""', '" a "',
  'é€😀', '"\\u00e9\\n"', '!!str 5', '!!float 1', 'a-b_c/d', '"a: b"', '"#"',
];
// prettier-ignore
const SCALARS = [
  ...SIMPLE_SCALARS, '', '12:30', '1:30.5', '2001-12-14T21:59:43.10-05:00', 'http://host:80/a?b=c#d', 'a,b', 'a # comment', '[]', '{}',
  '${base.name}', '${base.port}/${base.name}', '${unset}', '${unset:fallback}', '${unset:${base.name}}', '${base.${base.part}}',
  'a\\${base.name}', '${base.name:other}', '$base}',
];
// prettier-ignore
const PROPERTY_VALUES = [
  'text', '010', 'on', '', 'trailing  ', 'a=b:c', 'back\\\\slash', 'tab\\tand\\u00e9', 'first \\\n    second', 'é', '#no comment', '"quoted"',
  '${base.name}', '${unset:fallback}', '${unset}',
];
const EXPRESSIONS = [
  ...PROFILES,
  'default',
  '"!prod"',
  'dev | eu',
  'prod & eu',
  '"prod & !(eu | dev)"',
  'dev,eu',
  '[prod, eu-west]',
];

/** Makes the files of a configuration repository. The same seed always gives the same files. */
export class FileGenerator {
  private readonly random: () => number;

  /** `secrets` are `{cipher}` values to use among the others. */
  constructor(
    seed: number,
    private readonly secrets: string[],
  ) {
    this.random = seededRandom(seed);
  }

  chance(probability: number) {
    return this.random() < probability;
  }

  pick<Item>(items: readonly Item[]) {
    return items[Math.floor(this.random() * items.length)];
  }

  /** Returns from one to `most` different items. */
  some<Item>(items: readonly Item[], most: number) {
    return [...new Set(Array.from({ length: 1 + Math.floor(this.random() * most) }, () => this.pick(items)))];
  }

  /** Fills each of `folders`, which are empty or end in a slash. `density` is the chance that a possible file exists. */
  files(folders: string[], density: number) {
    const files: Files = {};
    for (const folder of folders) {
      for (const name of ['application', ...NAMES, 'imported', 'parts/imported']) {
        for (const profile of ['', 'default', ...PROFILES]) {
          if (!this.chance(profile ? density / 2 : density)) continue;
          for (const extension of this.some(['yml', 'yml', 'yml', 'yaml', 'properties'], 2)) {
            const mayDirect = !profile && !name.includes('imported');
            const text = extension === 'properties' ? this.properties(mayDirect) : this.yaml(mayDirect);
            files[`${folder}${name}${profile && `-${profile}`}.${extension}`] = text;
          }
        }
      }
      for (const path of PLAIN_FILES) {
        for (const variant of [path, path.replace(/\.|$/, `-${this.pick(PROFILES)}$&`)]) {
          if (this.chance(density)) files[folder + variant] = this.plainFile(folder + variant);
        }
      }
    }
    return files;
  }

  private plainFile(path: string) {
    const placeholder = this.pick([
      '${base.name}',
      '${a.b:none}',
      '${unset}',
      '\\\\${base.name}',
      '${db}',
      'é',
    ]);
    const secret = path.endsWith('.json') ? 'none' : this.secrets[0];
    return `{ "path": "${path}", "value": "${placeholder}", "secret": "${secret}" }\n`;
  }

  /** `mayDirect` says that the file may include profiles, define groups and import other files. */
  private yaml(mayDirect: boolean) {
    const documents = [this.directives(mayDirect, ': ') + this.base(': ') + this.yamlMap('', 0)];
    if (this.chance(0.2)) {
      const merge = this.pick(['*shared', '[*other, *shared]']);
      documents[0] += `shared: &shared\n${this.yamlMap('  ', 1)}other: &other { a: 1, z: 2 }\n`;
      documents[0] += `merged:\n  first: 1\n  <<: ${merge}\n${this.yamlMap('  ', 1)}copy: *shared\n`;
    }
    while (this.chance(0.3)) {
      const activation = this.pick([
        `spring.config.activate.on-profile: ${this.pick(EXPRESSIONS)}\n`,
        `spring:\n  config:\n    activate:\n      onProfile: ${this.pick(EXPRESSIONS)}\n`,
        `spring.config.activate.on-profile: ${this.pick(PROFILES)}\nspring.config.import: optional:imported.yml\n`,
        '',
      ]);
      documents.push(this.chance(0.1) ? '# nothing\n' : activation + this.yamlMap('', 0));
    }
    const text = (this.chance(0.1) ? '---\n' : '') + documents.join('---\n');
    return this.chance(0.1) ? text.replaceAll('\n', '\r\n') : text;
  }

  private yamlMap(indent: string, depth: number): string {
    return this.some([...WORDS, 'a.b', 'db.Url'], 4)
      .map((key) => `${indent}${key}:${this.yamlValue(`${indent}  `, depth + 1)}`)
      .join('');
  }

  private yamlValue(indent: string, depth: number): string {
    if (depth < 3 && this.chance(0.3)) return `\n${this.yamlMap(indent, depth)}`;
    if (depth < 3 && this.chance(0.12))
      return `\n${this.some([1, 2, 3], 3)
        .map(() => `${indent}-${this.yamlValue(`${indent}  `, depth + 1)}`)
        .join('')}`;
    if (this.chance(0.08)) return ` [${this.some(SIMPLE_SCALARS, 4).join(this.pick([', ', ',\n']))}]\n`;
    if (this.chance(0.06))
      return ` ${this.pick(['|', '>', '|-', '>+'])}\n${indent}one\n${indent} two\n\n${indent}three\n`;
    if (this.chance(0.05)) return ` '${this.pick(this.secrets)}'\n`;
    return ` ${this.pick(SCALARS)}\n`;
  }

  private properties(mayDirect: boolean) {
    const lines = () =>
      this.some([...WORDS, 'a.b', 'db.Url', 'list[0]', 'list[1]', 'a\\ b', 'items[]'], 4)
        .map((key) => {
          const value = this.chance(0.05) ? this.pick(this.secrets) : this.pick(PROPERTY_VALUES);
          return key + this.pick(['=', ' = ', ':', ': ', ' ']) + value + (key.endsWith('[]') ? ', b,c' : '');
        })
        .map((line) => `${this.pick(['', '', '', '  ', '# comment\n', '! comment\n', '\n'])}${line}\n`)
        .join('');
    let text = this.directives(mayDirect, '=') + this.base('=') + lines();
    while (this.chance(0.25)) {
      const activation = `spring.config.activate.on-profile=${this.pick(PROFILES)}\n`;
      text += this.pick(['#---\n', '!---\n', '#--- \n']) + (this.chance(0.7) ? activation : '') + lines();
    }
    return text;
  }

  /** The values that placeholders refer to. */
  private base(separator: string) {
    const values = {
      'base.name': this.pick(WORDS),
      'base.port': this.pick(['80', '1.50']),
      'base.part': 'port',
    };
    return Object.entries(values)
      .map(([key, value]) => `${key}${separator}${value}\n`)
      .join('');
  }

  private directives(mayDirect: boolean, separator: string) {
    const imports = [
      'imported.yml',
      'optional:parts/imported.yml',
      './imported.properties',
      'missing.yml',
      'parts/',
    ];
    return [
      `spring.profiles.include${separator}${this.some(PROFILES, 2).join(',')}\n`,
      `spring.profiles.group.${this.pick(PROFILES)}${separator}${this.some(PROFILES, 2).join(', ')}\n`,
      `spring.config.import${separator}${this.some(imports, 2).join(',')}\n`,
    ]
      .filter(() => mayDirect && this.chance(0.15))
      .join('');
  }
}
