import { afterEach, describe, expect, it } from '@jest/globals';
import { cipherOf, Configuration, loadConfiguration } from '#config';
import { KNOWN_KEYS, loadServerConfiguration } from '#registry-server/server-configuration';
import { selfSigned } from '../support/certificates.js';
import { muster } from '../support/command.js';
import { withFiles } from '../support/configuration-folder.js';
import { registration } from '../support/instances.js';
import { freePort } from '../support/processes.js';
import { closeRegistries, startRegistry } from '../support/registry-app.js';

const PASSWORD = 'spring.security.user.password';
const LOCK = `${PASSWORD}: hunter2`;
const login = (name = 'user') => ({ authorization: `Basic ${btoa(`${name}:hunter2`)}` });
const yml = (text, more = {}) => ({ ...more, files: { 'application.yml': text, ...more.files } });
const load = ({ files = {}, env = {}, args = [] }) =>
  withFiles(files, (cwd) => loadServerConfiguration({ cwd, env, args }));
const start = async (setup) =>
  startRegistry({ providers: [{ provide: Configuration, useValue: await load(setup) }] });
const warnings = async (setup) => (await load(setup)).warnings(KNOWN_KEYS);
const effective = async (setup) => (await load(setup)).effective(KNOWN_KEYS);
const prod = (files) => ({ files, env: { SPRING_PROFILES_ACTIVE: 'prod' } });

afterEach(closeRegistries);

describe('what locks a Java registry', () => {
  it.each(
    Object.entries({
      'bootstrap.yml': { files: { 'bootstrap.yml': LOCK } },
      'config/bootstrap.properties': { files: { 'config/bootstrap.properties': LOCK } },
      "a profile's bootstrap file": prod({ 'bootstrap-prod.yml': LOCK }),
      'a profile that bootstrap.yml chooses': {
        files: { 'bootstrap.yml': 'spring.profiles.active: prod', 'application-prod.yml': LOCK },
      },
      "Boot 1's key": yml('security.user.password: hunter2'),
      "Boot 1's variable": { env: { SECURITY_USER_PASSWORD: 'hunter2' } },
      "Boot 1's variable behind today's key": yml(`${PASSWORD}: \${SECURITY_USER_PASSWORD}`, {
        env: { SECURITY_USER_PASSWORD: 'hunter2' },
      }),
      "today's key beside Boot 1's": yml(LOCK, { env: { SECURITY_USER_PASSWORD: 'old' } }),
      "an include in a profile's file": prod({
        'application-prod.yml': 'spring.profiles.include: locked',
        'application-locked.yml': LOCK,
      }),
      "an include in a profile's document": prod({
        'application.yml': `spring.profiles: prod\nspring.profiles.include: a\n---\nspring.profiles: b\n${LOCK}`,
        'application-a.yml': 'spring.profiles.include: [b, prod]',
      }),
      JAVA_TOOL_OPTIONS: { env: { JAVA_TOOL_OPTIONS: `-Xmx1g -D${PASSWORD}=hunter2` } },
      'a profile in JAVA_OPTS': {
        env: { JAVA_OPTS: '-Dspring.profiles.active=prod' },
        files: { 'application-prod.yml': LOCK },
      },
      "Cloud Foundry's bound service": yml(`${PASSWORD}: \${vcap.services.login.credentials.password:x}`, {
        env: { VCAP_SERVICES: '{"user-provided":[{"name":"login","credentials":{"password":"hunter2"}}]}' },
      }),
    }),
  )('locks Muster: %s', async (_, setup) => {
    const registry = await start(setup);
    expect(await registry.status('GET', 'apps')).toBe(401);
    expect(await registry.status('GET', 'apps', undefined, login())).toBe(200);
  });

  it('gives a user who merges an anchor only the roles that it lists itself', async () => {
    const registry = await start(
      yml(`muster.security.users:
        - &admin { name: a, password: hunter2, roles: [read, register, operate] }
        - { <<: *admin, name: b, roles: [read] }`),
    );
    const register = (name) => registry.status('POST', 'apps/A', registration('A', 'i'), login(name));
    expect([await register('a'), await register('b')]).toEqual([204, 403]);
  });

  it.each([
    ['security.user.name: admin', /spring.security.user.password/],
    ['security.basic.enabled: true', /security.basic.enabled.*would be open/],
    ['security.require-ssl: true', /security.require-ssl.*plain HTTP/],
    ['spring.security.user.roles: ADMIN', /would be open/],
    ['spring.security.oauth2.resourceserver.jwt.issuer-uri: x', /oauth2.*would be open/],
    ['jhipster.registry.password: hunter2', /would be open/],
    [`${PASSWORD}: \${UNSET_PASSWORD}`, /nothing sets \${UNSET_PASSWORD}/],
    [`${PASSWORD}: \${sm://registry}`, /Secret Manager/],
    ['spring.config.import: aws-secretsmanager:/x', /a login may be among them/],
  ])('stops the start where Muster cannot follow: %s', async (text, cause) => {
    const { message } = await start(yml(text)).catch((error) => error);
    expect(message).toMatch(cause);
    expect(message).not.toContain('hunter2');
  });

  it('starts once a login takes the place of one that it cannot check', async () => {
    const setup = yml(`${LOCK}\nspring.security.oauth2.client.provider.a.issuer-uri: x`);
    expect(await (await start(setup)).status('GET', 'apps')).toBe(401);
    expect(await warnings(setup)).toEqual([expect.stringMatching(/oauth2.*has no effect/)]);
  });

  it("stays open where Boot 1's login is switched off", async () => {
    const registry = await start(yml('security.basic: { enabled: false, realm: a }'));
    expect(await registry.status('GET', 'apps')).toBe(200);
  });
});

describe('a login that the registry uses but does not ask for', () => {
  const URL_KEY = 'eureka.client.service-url.defaultZone';
  const LOCKED = 'http://someone:hunter2@127.0.0.1:1/eureka/';
  const about = (lines) => lines.filter((line) => line.includes('asks for none'));
  const checked = async (keys) => {
    const args = Object.entries(keys).map(([key, value]) => `--${key}=${value}`);
    const { code, stdout, stderr } = await muster(['check', '--json', ...args]);
    expect([code, stderr]).toEqual([0, expect.not.stringMatching(/someone|hunter2/)]);
    return about(JSON.parse(stdout).warnings);
  };

  it.each([
    [URL_KEY, { [URL_KEY]: `http://127.0.0.1:2/eureka/,${LOCKED}` }],
    [
      'eureka.client.service-url.west',
      { [URL_KEY]: 'http://127.0.0.1:2/eureka/', 'eureka.client.service-url.west': LOCKED },
    ],
    ['eureka.server.my-url', { 'eureka.server.my-url': LOCKED }],
    ['muster.client.username', { 'muster.client.username': 'someone', 'muster.client.password': 'hunter2' }],
    ['muster.client.token', { 'muster.client.token': 'hunter2' }],
  ])('gets a warning from muster check that names %s', async (key, keys) => {
    expect(await checked(keys)).toEqual([expect.stringMatching(`login in ${key}, .*${PASSWORD}`)]);
  });

  it('gets none when the registry is protected, or the login is for another region', async () => {
    const { certFile, keyFile, remove } = selfSigned('registry');
    const tls = (clientAuth) => ({
      [URL_KEY]: LOCKED,
      'server.ssl.certificate': certFile,
      'server.ssl.certificate-private-key': keyFile,
      'server.ssl.trust-certificate': certFile,
      'server.ssl.client-auth': clientAuth,
    });
    const token = { name: 'a', token: 'hunter2', roles: 'peer' };
    try {
      for (const keys of [
        { [URL_KEY]: LOCKED, [PASSWORD]: 'hunter2' },
        {
          [URL_KEY]: LOCKED,
          'spring.application.json': JSON.stringify({ 'muster.security.tokens': [token] }),
        },
        tls('need'),
        { 'eureka.server.remote-region-urls-with-name.west': LOCKED },
      ])
        expect(await checked(keys)).toEqual([]);
      expect(await checked(tls('want'))).toHaveLength(1);
    } finally {
      remove();
    }
  });

  it('gets the same warning at the start, unless a login is set', async () => {
    const port = await freePort();
    const keys = { [URL_KEY]: `http://someone:hunter2@127.0.0.1:${port}/eureka/` };
    const expected = await checked(keys);
    expect(expected).toHaveLength(1);
    const open = await startRegistry({ keys, port });
    expect(about(open.logs)).toEqual(expected);
    await open.close();
    expect(about((await startRegistry({ keys: { ...keys, [PASSWORD]: 'hunter2' }, port })).logs)).toEqual([]);
  });
});

describe.each(['{cipher}0a1b', '{cipher}{key:a}0a1b', 'ENC(0a1b)'])('the encrypted value %s', (value) => {
  it.each([
    `${PASSWORD}: "@"`,
    'security.user.password: "@"',
    `word: "@"\n${PASSWORD}: \${word}`,
    'muster.security.users: [{ name: a, password: "@", roles: [read] }]',
    'muster.security.tokens: [{ token: "@", roles: [read] }]',
    'server.ssl.key-store-password: "@"',
    'eureka.client.tls.trust-store-password: "@"',
    'eureka.client.service-url.defaultZone: "@"',
    'eureka.client.service-url.defaultZone: "http://user:@@127.0.0.1:1/eureka/"',
    'muster.cluster.redis.url: "redis://:@@127.0.0.1:1"',
    'eureka.instance.metadata-map.user.password: "@"',
  ])('is refused with the remedy in %j', async (text) => {
    await expect(effective(yml(text.replace('@', value)))).rejects.toThrow(
      /^(?!.*0a1b).*\(from application.yml:1\): it is encrypted.*(Give the value itself|ENCRYPT_KEY)/,
    );
  });

  it("does no harm in another framework's key, or under a stronger value", async () => {
    const text = `spring.datasource.password: "${value}"\n${PASSWORD}: "${value}"`;
    const configuration = await load(yml(text, { args: [`--${PASSWORD}=hunter2`] }));
    expect(configuration.effective(KNOWN_KEYS)).toContainEqual(
      expect.objectContaining({ key: PASSWORD, source: 'the command line' }),
    );
  });
});

describe('a value that encrypt.key decrypts', () => {
  const env = { ENCRYPT_KEY: 'my-key' };
  const encrypted = (text) =>
    `{cipher}${cipherOf(withFiles({}, (cwd) => loadConfiguration({ cwd, env }))).encrypt(text)}`;

  it('locks the registry', async () => {
    const registry = await start(yml(`${PASSWORD}: "${encrypted('hunter2')}"`, { env }));
    const status = async (headers) => (await fetch(`${registry.url}apps`, { headers })).status;
    expect([await status({}), await status(login())]).toEqual([401, 200]);
  });

  it.each([
    ['eureka.datacenter', 0],
    ['server.ssl.key-store', 1],
  ])('is not shown by muster check as %s', async (key, code) => {
    const checked = await muster(['check', `--${key}=${encrypted('hunter2')}`], env);
    expect(checked.code).toBe(code);
    expect(checked.stdout + checked.stderr).toMatch(/^(?!.*(hunter2|my-key)).*\*{6}/s);
  });
});

describe('settings that Spring fetches from elsewhere', () => {
  it.each([
    ['application.yml', 'spring.config.import: optional:aws-secretsmanager:/x'],
    ['application.yml', 'spring.cloud.config.uri: http://me:hunter2@127.0.0.1:1'],
    ['application.yml', 'spring.config.import: optional:vault://secret/registry'],
    ['bootstrap.yml', 'spring.cloud.config.server.bootstrap: true'],
    ['bootstrap.properties', 'spring.cloud.vault.token=hunter2'],
    ['bootstrap.yml', 'spring.cloud.kubernetes.secrets.name: registry'],
  ])('get a warning: %s with %s', async (name, text) => {
    expect(await warnings({ files: { [name]: text } })).toEqual([
      expect.stringMatching(/^(?!.*hunter2).*are not read, and a login may be among them/),
    ]);
  });

  it('get none when the store is switched off', async () => {
    expect(await warnings(yml('spring.cloud.config: { uri: x, enabled: false }'))).toEqual([]);
  });
});

describe("Boot 1's other keys", () => {
  it.each([
    ['security.user.name', 'spring.security.user.name', 'admin'],
    ['server.contextPath', 'server.servlet.context-path', '/registry'],
    ['management.port', 'management.server.port', '9001'],
    ['management.address', 'management.server.address', '127.0.0.1'],
    ['management.context-path', 'management.endpoints.web.base-path', '/manage'],
  ])('%s counts as %s', async (old, key, value) => {
    const setup = yml(`${old}: ${value}`);
    expect(await effective(setup)).toContainEqual({ key, value, source: 'application.yml:1' });
    expect(await warnings(setup)).toEqual([expect.stringContaining(`is an old name for ${key}`)]);
  });

  it("are not what Kubernetes sets for a service named 'management'", async () => {
    const env = { MANAGEMENT_PORT: 'tcp://management:80', MANAGEMENT_PORT_80_TCP_PORT: '80' };
    expect((await load({ env })).isSet('management.server')).toBe(false);
  });
});

describe('what Java starts with', () => {
  it.each([
    ['server.servlet.context-path: ""', 'apps'],
    ['management.endpoints.web.base-path:', 'apps'],
    ['management.server.base-path: ""', 'apps'],
    ['eureka.dashboard.path: dashboard', '../dashboard'],
    ['eureka.server.max-threads-for-peer-replication: 0', 'apps'],
    ['eureka.instance.metadata-map.commit: ${git.commit.id}', 'apps'],
    ['eureka.instance.instance-id: ${user.name}:${java.version}', 'apps'],
    ['eureka.environment: ${STAGE}', 'apps'],
  ])('starts Muster: %s', async (text, path) => {
    expect(await (await start(yml(text))).status('GET', path)).toBe(200);
    await expect(effective(yml(text))).resolves.toBeDefined();
  });

  it('keeps the text of a placeholder that nothing sets, and says so', async () => {
    const setup = yml('eureka.instance.metadata-map.commit: ${git.commit.id}');
    expect((await load(setup)).get('eureka.instance.metadata-map.commit')).toBe('${git.commit.id}');
    expect(await warnings(setup)).toEqual([
      expect.stringMatching(/nothing sets \${git.commit.id}.*as it is written/),
    ]);
  });
});
