import { join } from 'node:path';
import { loadConfiguration } from '#config';
import { withFiles } from '../../../../test/support/configuration-folder.js';
import { keyWarnings } from '../../server-configuration.js';
import { parseLocation } from './folder-location.js';
import { remoteOf } from './git-remote.js';
import { RepositorySettings } from './git-settings.js';
import { planSources } from './source-plan.js';

/** Plans from lines of a properties file, in which `~` stands for `spring.cloud.config.server`. */
function plan(lines: string[], env: Record<string, string> = {}) {
  const files = { 'application.properties': lines.join('\n').replaceAll('~', 'spring.cloud.config.server') };
  return withFiles(files, (cwd) => planSources(loadConfiguration({ cwd, env })));
}

function kinds(lines: string[], env?: Record<string, string>) {
  return plan(lines, env).sources.map((source) =>
    source.kind === 'git' && source.fallback.kind === 'refused' ? 'refused' : source.kind,
  );
}

const GIT = '~.git.uri=/repo';
const NATIVE = '~.native.search-locations=/config';
const COMPOSITE = ['~.composite[0].type=git', '~.composite[0].uri=/a', '~.composite[0].search-paths=central'];
const profiles = (names: string) => `spring.profiles.active=${names}`;

describe('the choice of sources', () => {
  it.each([
    [[], []],
    [['~.prefix=/config', '~.git.uri=${GIT_URI:}'], []],
    [[GIT, '~.enabled=false'], []],
    [[NATIVE], ['native']],
    [[GIT, profiles('native')], ['git']],
    [[GIT, NATIVE], ['git']],
    [[GIT, NATIVE, profiles('dev'), 'spring.profiles.group.dev=native'], ['native']],
    [
      [GIT, NATIVE, profiles('git,native')],
      ['native', 'git'],
    ],
    [
      [GIT, NATIVE, profiles('git,native'), '~.git.order=1'],
      ['git', 'native'],
    ],
    [[NATIVE, ...COMPOSITE, 'spring.profiles.include=composite'], ['git']],
    [[profiles('native')], ['refused']],
    [[profiles('vault')], ['refused']],
    [
      [GIT, profiles('git,jdbc')],
      ['git', 'refused'],
    ],
    [
      [GIT, '~.vault.host=vault'],
      ['git', 'refused'],
    ],
    [[GIT, '~.vault.host=vault', profiles('git')], ['git']],
    [[GIT, '~.jdbc.enabled=false'], ['git']],
    [
      [...COMPOSITE, '~.composite[1].type=svn'],
      ['git', 'refused'],
    ],
    [[profiles('redis'), 'muster.cluster.redis.url=redis://cache'], []],
  ])('%j gives %j', (lines, expected) => {
    expect(kinds(lines)).toEqual(expected);
  });

  it('names a back end that it lacks, and a source that is set but not used', () => {
    expect(plan(['~.awss3.bucket=b']).warnings.join()).toContain('has no awss3 back end');
    expect(plan([GIT, NATIVE]).warnings.join()).toContain('server.native has no effect');
    expect(plan([GIT, '~.git.force-pull=true', '~.git.clone-on-start=true']).warnings).toEqual([]);
  });

  it("lets variables replace a composite's list, or set one key of an entry", () => {
    const lines = [...COMPOSITE, '~.composite[1].type=native', '~.composite[1].search-locations=/b'];
    const entry = 'SPRING_CLOUD_CONFIG_SERVER_COMPOSITE_0';
    expect(plan(lines, { [`${entry}_TYPE`]: 'git', [`${entry}_URI`]: '/c' }).sources).toMatchObject([
      { fallback: { remote: { url: '/c' }, settings: { searchPaths: ['central'] } } },
    ]);
    expect(kinds(lines, { [`${entry}_PASSWORD`]: 'p' })).toEqual(['git', 'native']);
    expect(kinds([], { [`${entry}_TYPE`]: 'native', [`${entry}_SEARCH_LOCATIONS`]: 'file:./c' })).toEqual([
      'native',
    ]);
  });

  it.each([
    '~.git.timeout=5s',
    '~.git.password=${NOT_SET}',
    '~.git.password={cipher}hunter2',
    '~.git.search-paths=../up',
    '~.git.clone-submodules=true',
    '~.git.host-key=hunter2',
    '~.git.uri=https://user:hunter2@host/{application}',
    '~.git.uri=https://user:hunter2/x@host/repo',
  ])('refuses the source, and does not throw, for %s', (line) => {
    expect(kinds([GIT, line])).toEqual(['refused']);
    const { warnings } = plan([GIT, line]);
    expect(warnings.join()).toContain('get 503');
    expect(warnings.join()).not.toContain('hunter2');
  });
});

describe("Spring's keys", () => {
  it("gives the server's default-label to every source but the entries of repos, and basedir to a composite", () => {
    const lines = [...COMPOSITE, '~.composite[0].repos.a.uri=/b', '~.composite[1].type=native'];
    const more = ['~.composite[1].search-locations=/c', '~.default-label=prod', '~.git.basedir=/kept'];
    expect(plan([...lines, ...more])).toMatchObject({
      sources: [
        {
          fallback: { settings: { defaultLabel: 'prod', basedir: '/kept' } },
          repos: [{ plan: { settings: { defaultLabel: 'main', basedir: '/kept' } } }],
        },
        { settings: { defaultLabel: 'prod' } },
      ],
      warnings: [],
    });
  });

  it.each([
    ['git.default-label', [GIT, '~.default-label=prod']],
    ['git.username', COMPOSITE],
    ['native.version', [GIT]],
    ['composite[0].search-locations', COMPOSITE],
    ['composite[0].order', COMPOSITE],
  ])('warns that %s has no effect beside %j', (key, lines) => {
    expect(plan([...lines, `~.${key}=1`]).warnings).toEqual([
      expect.stringContaining(`server.${key} has no effect`),
    ]);
  });

  it.each([
    [true, false],
    [false, false],
    [false, true],
  ])(
    'warns of unknown and idle keys only (standalone: %s, beside a client: %s)',
    (standalone, besideClient) => {
      const fine = [
        'default-label',
        'git.force-pull',
        'git.repos.a',
        'git.repos.b.clone-on-start',
        'overrides.a.b',
      ];
      const unknown = ['default-lable', 'git.search-path', 'git.repos.b.url', 'composite[0].urii'];
      const idle = ['default-profile', 'health.enabled', 'vault.host'];
      const args = [...fine, ...unknown, ...idle].map((key) => `--spring.cloud.config.server.${key}=true`);
      expect(keyWarnings(loadConfiguration({ args, env: {} }), { standalone }, besideClient)).toEqual([
        ...unknown.map((key) => expect.stringContaining(`Unknown key spring.cloud.config.server.${key} `)),
        ...idle.map((key) => expect.stringMatching(`${key} .* has no effect`)),
      ]);
    },
  );
});

describe('the login of an entry of repos', () => {
  it.each([
    [['uri=https://host/b'], 'main:token'],
    [['uri=https://main@HOST:443/b'], 'main:token'],
    [['uri=https://own:secret@host/b'], 'own:secret'],
    [['uri=https://own-token@host/b'], 'own-token:'],
    [['uri=https://host/b', 'password=secret'], 'main:secret'],
    [['uri=https://host/b', 'username=own', 'password=secret'], 'own:secret'],
    [['uri=https://other/b', 'password=secret'], ':secret'],
    [['uri=https://other/b'], undefined],
    [['uri=https://host:8443/b'], undefined],
    [['uri=http://host/b'], undefined],
  ])('with %j is %s', (own, expected) => {
    const main = ['~.git.uri=https://host/a', '~.git.username=main', '~.git.password=token'];
    const { sources, warnings } = plan([...main, ...own.map((line) => `~.git.repos.b.${line}`)]);
    const entry = sources[0]!.kind === 'git' ? sources[0].repos[0]!.plan : undefined;
    const login = entry?.kind === 'repository' ? entry.remote.login : undefined;
    expect(login && `${login.username}:${login.password}`).toBe(expected);
    expect(warnings).toEqual(
      expected ? [] : [expect.stringContaining("is not sent the main repository's login")],
    );
  });
});

describe('a search location', () => {
  it.each([
    ['file:./config', 'config', '', 'config/'],
    ['classpath:/shared/', 'shared', '', 'shared/'],
    ['optional:file:///a%20b/x-{profile}/y', '/a b', 'x-{profile}/y', '/a b/'],
    ['file:{application}', '.', '{application}', ''],
  ])('%s is divided into a root and a pattern', (written, root, pattern, shownRoot) => {
    const absolute = root.startsWith('/') ? root : join('/srv', root);
    expect(parseLocation(written, '/srv')).toMatchObject({ root: absolute, pattern, shownRoot });
  });

  it.each(['https://host/config', 'file:/a/{label}/../b'])('%s is refused', (written) => {
    expect(typeof parseLocation(written, '/srv')).toBe('string');
  });
});

describe("a repository's URI", () => {
  const remote = (uri: string) => remoteOf(Object.assign(new RepositorySettings(), { uri }), '/srv');

  it('loses its login, which is passed on separately', () => {
    expect(remote('https://me:p%40ss@host/repo.git/')).toEqual({
      protocol: 'https',
      url: 'https://host/repo.git',
      shown: 'https://host/repo.git',
      login: { username: 'me', password: 'p@ss' },
    });
    expect(remote('https://host/r?private_token=secret')).toMatchObject({
      url: 'https://host/r?private_token=secret',
      shown: 'https://host/r',
    });
    expect(remote('ssh://git:secret@host:7999/repo')).toMatchObject({ url: 'ssh://git@host:7999/repo' });
    expect(remote('git@host:team/repo.git')).toMatchObject({
      protocol: 'ssh',
      url: 'git@host:team/repo.git',
    });
    expect(remote('--upload-pack=x')).toMatchObject({ protocol: 'file', url: '/srv/--upload-pack=x' });
  });

  it.each([
    'ext::sh -c id',
    'fd::3',
    'ssh://-oProxyCommand=x/repo',
    'ftp://host/repo',
    'me:secret@host:repo',
    'https://a:b%0Ac@host/r',
  ])('%s is refused', (uri) => {
    expect(typeof remote(uri)).toBe('string');
  });
});
