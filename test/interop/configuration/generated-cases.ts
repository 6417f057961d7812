import fc from 'fast-check';
import { stringify } from 'yaml';
import type { Case } from './loaders.js';

const PROFILES = ['dev', 'prod', 'eu', 'locked'];
const FOLDERS = ['', '', 'config/', 'config/a/', 'config/b/'];
const EXPRESSIONS = [...PROFILES, 'default', '!prod', 'prod & eu', 'dev | eu', 'dev,prod', '!(dev | eu)'];

type Settings = Record<string, unknown>;

/**
 * Builds one random configuration from a stream of random numbers. Every value in it is unique, so a loaded value
 * shows which file, variable or argument took precedence.
 */
class Generator {
  private readonly files: Record<string, string> = {};
  private serial = 0;

  constructor(private readonly numbers: Iterator<number>) {}

  generate(): Case {
    if (this.chance(35)) this.bootstrapFiles();
    this.times(1, 3, () => this.file(`${this.pick(FOLDERS)}application`, this.profileChoice(), true));
    this.times(0, 4, () =>
      this.file(`${this.pick(FOLDERS)}application-${this.pick([...PROFILES, 'default'])}`),
    );
    const outside = () => flatten(this.chance(35) ? { ...this.values(), ...this.activation(30) } : {});
    const variable = (key: string) => key.replaceAll('-', '').replace(/\W+/g, '_').toUpperCase();
    const env = Object.fromEntries(outside().map(([key, value]) => [variable(key), value]));
    if (this.chance(15)) env.SPRING_APPLICATION_JSON = JSON.stringify(this.values());
    const args = outside().map(([key, value]) => `--${key}=${value}`);
    if (this.chance(15)) {
      const name = this.file('extra/application');
      args.push(
        `--spring.config.${this.pick(['location', 'additional-location'])}=${this.pick(['extra/', name])}`,
      );
      if (this.chance(50)) this.file(`extra/application-${this.pick(PROFILES)}`);
    }
    return { files: this.files, env, system: Object.fromEntries(outside()), args };
  }

  private bootstrapFiles() {
    this.file(`${this.pick(['', 'config/'])}bootstrap`, this.activation(40));
    this.times(0, 2, () => this.file(`${this.pick(['', 'config/'])}bootstrap-${this.pick(PROFILES)}`));
  }

  private activation(percent: number): Settings {
    return this.chance(percent) ? { 'spring.profiles.active': this.profiles().join(',') } : {};
  }

  private profileChoice(): Settings {
    return {
      ...this.activation(50),
      ...(this.chance(20) && { 'spring.profiles.include': this.profiles() }),
      ...(this.chance(10) && { 'spring.profiles.default': this.pick(PROFILES) }),
      ...(this.chance(25) && { [`spring.profiles.group.${this.pick(PROFILES)}`]: this.profiles() }),
    };
  }

  /** Adds a configuration file with random content to the case, and returns the file's name. */
  private file(stem: string, first: Settings = {}, conditional = false): string {
    const name = stem + this.pick(['.yml', '.yml', '.yaml', '.properties']);
    const documents = [{ ...this.values(), ...first }];
    this.times(0, 2, () => {
      const condition = conditional &&
        this.chance(70) && { 'spring.config.activate.on-profile': this.pick(EXPRESSIONS) };
      documents.push({ ...this.values(), ...condition });
    });
    if (stem.includes('application') && this.chance(25))
      this.pick(documents)['spring.config.import'] = this.imports();
    this.files[name] = name.endsWith('.properties')
      ? documents.map((each) => this.properties(each)).join('#---\n')
      : documents.map((each) => this.yaml(each)).join('---\n');
    return name;
  }

  private imports(): string[] {
    return this.times(1, 2, () => {
      const stem = `imported/part${this.serial++}`;
      if (this.chance(15)) return `optional:file:./${stem}.yml`;
      if (this.chance(15)) {
        this.files[`${stem}/eureka/sample/text`] = `${this.word()}\n`;
        return `configtree:${stem}/`;
      }
      const name = this.file(stem, {}, true);
      if (this.chance(40))
        this.files[name.replace(stem, `${stem}-${this.pick(PROFILES)}`)] = this.files[name].replace(
          /\bv(?=\d)/g,
          'p',
        );
      return `file:./${name}`;
    });
  }

  private values(): Settings {
    const words = () => this.times(1, 3, () => this.word());
    const all: Settings = {
      'eureka.sample.text': this.text(),
      'eureka.sample.other-text': this.text(),
      'eureka.sample.number': this.serial++,
      'eureka.sample.flag': this.pick([true, false, 'yes', 'off']),
      'eureka.sample.period': `${this.serial++}${this.pick(['', 'ms', 's', 'm'])}`,
      'eureka.sample.items': this.chance(50) ? words() : words().join(this.pick([',', ', '])),
      'eureka.sample.entries': { [this.pick(['zone', 'rack', 'a.b'])]: this.text() },
      'eureka.sample.users': this.times(1, 2, () => ({ name: this.word(), roles: words() })),
      'shared.one': this.word(),
      'shared.two-words': this.chance(50) ? this.word() : `\${shared.one:${this.word()}}`,
    };
    return Object.fromEntries(Object.entries(all).filter(() => this.chance(35)));
  }

  private text(): string {
    const name = this.pick(['shared.one', 'shared.two-words', 'eureka.sample.number', 'UNSET']);
    const word = this.word();
    return this.pick([
      word,
      word,
      `${word}-\${${name}}`,
      `\${${name}:${word}}`,
      `\${UNSET:\${${name}:${word}}}`,
    ]);
  }

  private properties(settings: Settings): string {
    const line = ([key, value]: string[]) =>
      `${this.spelling(key)}${this.pick(['=', ' = ', ': '])}${value}\n`;
    return flatten(settings).map(line).join('');
  }

  private yaml(settings: Settings): string {
    const sample = 'eureka.sample.';
    const relative = (all: Settings) =>
      Object.fromEntries(
        Object.entries(all)
          .filter(([key]) => key.startsWith(sample))
          .map(([key, value]) => [key.slice(sample.length), value]),
      );
    const flow = (value: Settings) => JSON.stringify(value);
    if (this.chance(70)) return Object.keys(settings).length > 0 ? stringify(settings) : '';
    const others = Object.entries(settings).filter(([key]) => !key.startsWith(sample));
    return [
      `first: &first ${flow(relative(this.values()))}`,
      `second: &second ${flow(relative(this.values()))}`,
      ...others.map(([key, value]) => `${key}: ${JSON.stringify(value)}`),
      `eureka:\n  sample:\n    <<: ${this.pick(['*first', '[*first, *second]'])}`,
      ...Object.entries(relative(settings)).map(([key, value]) => `    ${key}: ${JSON.stringify(value)}`),
      '',
    ].join('\n');
  }

  private spelling(key: string): string {
    return key.replace('other-text', this.pick(['other-text', 'otherText', 'other_text']));
  }

  private profiles = () => [...new Set(this.times(1, 2, () => this.pick(PROFILES)))];
  private word = () => `v${this.serial++}`;
  private below = (limit: number): number => this.numbers.next().value % limit;
  private chance = (percent: number) => this.below(100) < percent;
  private pick = <T>(choices: T[]): T => choices[this.below(choices.length)];
  private times = <T>(min: number, max: number, make: () => T) =>
    Array.from({ length: min + this.below(max - min + 1) }, make);
}

function flatten(value: unknown, key = ''): string[][] {
  if (Array.isArray(value)) return value.flatMap((item, index) => flatten(item, `${key}[${index}]`));
  if (typeof value !== 'object') return [[key, String(value)]];
  return Object.entries(value).flatMap(([name, inner]) => flatten(inner, key ? `${key}.${name}` : name));
}

export function generatedCases(seed: number, count: number): Case[] {
  const streams = fc.sample(fc.infiniteStream(fc.nat()), { seed, numRuns: count, unbiased: true });
  return streams.map((numbers) => new Generator(numbers).generate());
}
