import { seededRandom } from '../../support/seeded-random.js';
import type { Case } from '../configuration/loaders.js';

/** A service's folder and environment, and the files that the Config Server holds for that service. */
export interface RemoteCase extends Case {
  name: string;
  remote: Record<string, string>;
}

const LOCAL = ['app', 'appdoc', 'appprod', 'appeu', 'more', 'moreprod', 'boot', 'env', 'arg'];
const REMOTE = [
  'shared',
  'shareddoc',
  'sharedprod',
  'own',
  'owndefault',
  'ownprod',
  'owneu',
  'labelled',
  'overrides',
];
const WAYS = ['file', 'before', 'after', 'document', 'profile-file', 'variable', 'argument', 'twice'];
const OLD_WAYS = ['bootstrap', 'bootstrap-variable'];

/**
 * Returns the map entries that a source sets. It shares one entry with each other source, so the bound map shows which
 * of every two sources wins.
 */
function entriesOf(source: string): [string, string][] {
  return [...LOCAL, ...REMOTE].map((other) => [
    `eureka.sample.entries.${[source, other].sort().join('0')}`,
    source,
  ]);
}

/** The arguments that give the Config Server its `overrides`. */
export const OVERRIDES = entriesOf('overrides').map(
  ([key, value]) => `--spring.cloud.config.server.overrides.${key}=${value}`,
);

const yaml = (source: string, keys: Record<string, string | undefined> = {}) =>
  [...entriesOf(source), ...Object.entries(keys)]
    .filter(([, value]) => value !== undefined)
    .map(([key, value]) => `${key}: "${value}"\n`)
    .join('');

/** Generates cases that refer to the server at `url` in every way that Spring has, and choose profiles in every way. */
export function remoteCases(url: string, seed: number, count: number): RemoteCase[] {
  const random = seededRandom(seed);
  const pick = <T>(...choices: T[]): T => choices[Math.floor(random() * choices.length)];
  const ways = [...WAYS, ...OLD_WAYS, ...OLD_WAYS];

  return Array.from({ length: count }, (_, index) => {
    const name = `orders${index}`;
    const way = ways[index % ways.length];
    const isOld = OLD_WAYS.includes(way);
    const server = `${pick('', 'optional:')}configserver:${url}`;
    const profiles = pick('prod', 'prod,eu', 'eu,prod');
    // With an import, Spring refuses a file that chooses profiles if the answer for those profiles holds it too.
    const remoteChooser = isOld ? 'own' : 'owndefault';
    const chooser = pick('nobody', 'env', 'env', 'app', remoteChooser, way === 'bootstrap' ? 'boot' : 'env');
    const choice = (source: string) => ({
      'spring.profiles.active': source === chooser ? profiles : undefined,
    });
    const asked = {
      'spring.cloud.config.profile': pick(undefined, undefined, undefined, 'eu', 'prod,eu'),
      'spring.cloud.config.label': pick(undefined, undefined, 'blue'),
    };
    const imports = {
      file: server,
      before: `${server},more.yml`,
      after: `more.yml,${server}`,
      twice: `optional:configserver:${url}`,
    };
    const onProd = { 'spring.config.activate.on-profile': 'prod' };
    // Spring follows an import from outside the files before it has read them, so these cases keep such keys out of them.
    const isEarly = way === 'variable' || way === 'argument';
    const inFile = !isEarly && pick(true, true, false);

    const files: Record<string, string> = {
      'application.yml':
        yaml('app', { 'spring.config.import': imports[way], ...choice('app'), ...(inFile && asked) }) +
        '---\n' +
        yaml('appdoc', {
          ...onProd,
          'spring.config.import': ['document', 'twice'].includes(way) ? server : undefined,
        }),
      'application-prod.yml': yaml('appprod', {
        'spring.config.import': way === 'profile-file' ? server : undefined,
      }),
      'application-eu.yml': yaml('appeu'),
      'more.yml': yaml('more'),
      'more-prod.yml': yaml('moreprod'),
      ...(way === 'bootstrap' && {
        'bootstrap.yml': yaml('boot', { 'spring.cloud.config.uri': url, ...choice('boot') }),
      }),
    };
    const variables = {
      ...Object.fromEntries(entriesOf('env')),
      ...choice('env'),
      ...(!inFile && asked),
      'spring.application.name': name,
      'spring.cloud.config.import-check.enabled': 'false',
      'spring.config.import': way === 'variable' ? server : undefined,
      'spring.cloud.config.uri': way === 'bootstrap-variable' ? url : undefined,
    };
    const env = Object.fromEntries(
      Object.entries(variables)
        .filter(([, value]) => value !== undefined)
        .map(([key, value]) => [key.toUpperCase().replaceAll('.', '_').replaceAll('-', ''), value]),
    );
    const args = entriesOf('arg').map(([key, value]) => `--${key}=${value}`);
    if (way === 'argument') args.push(`--spring.config.import=${server}`);

    const rank = {
      'spring.cloud.config.allow-override': pick(undefined, undefined, undefined, 'false'),
      'spring.cloud.config.override-none': pick(undefined, undefined, 'true'),
      'spring.cloud.config.override-system-properties': pick(undefined, 'false'),
    };
    const remote = {
      'application.yml': `${yaml('shared', rank)}---\n${yaml('shareddoc', onProd)}`,
      'application-prod.yml': yaml('sharedprod'),
      [`${name}.yml`]: yaml('own', {
        ...choice('own'),
        'spring.config.import': 'optional:more.yml',
        'eureka.sample.text': '${eureka.sample.entries.app0own}',
      }),
      [`${name}-default.yml`]: yaml('owndefault', {
        ...choice('owndefault'),
        'spring.profiles.include': pick(undefined, undefined, undefined, 'eu'),
      }),
      [`${name}-prod.yml`]: `${yaml('ownprod')}eureka.sample: { number: 7, flag: on, items: [a, 1.50, 12345678901234567890] }`,
      [`${name}-eu.yml`]: yaml('owneu'),
      [`blue/${name}.yml`]: yaml('labelled'),
    };
    return { name, files, env, args, system: { 'spring.cloud.bootstrap.enabled': String(isOld) }, remote };
  });
}
