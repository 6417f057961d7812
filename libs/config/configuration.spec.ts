import { homedir, hostname, tmpdir } from 'node:os';
import { sep } from 'node:path';
import { inspect } from 'node:util';
import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { withFiles } from '../../test/support/configuration-folder.js';
import { ConfigurationError, hideUrlPasswords, Key, loadConfiguration, noEffect, Settings } from './index.js';

class User {
  @Key.text('Name.') name;
  @Key.text('Password.', { secret: true }) password;
  @Key.list('Roles.') roles = ['read'];
}

@Settings('eureka.client')
class Client {
  @Key.boolean('Register.') registerWithEureka = true;
  @Key.integer('Interval.', { min: 1, aliases: ['eureka.old.interval'] }) fetchIntervalSeconds = 30;
  @Key.number('Share.', { min: 0, max: 1 }) share = 0.85;
  @Key.duration('Timeout.', { name: 'timeout.connect' }) connectTimeout = 100;
  @Key.oneOf('Mode.', ['round-robin', 'off']) mode = 'round-robin';
  @Key.text('Path.', { check: (path) => (path.startsWith('/') ? undefined : 'it must start with /') }) path;
  @Key.text('Label.') label = 'none';
  @Key.list('Zones.') zones = ['a'];
  @Key.map('URLs.', { wellKnown: ['defaultZone'] }) serviceUrl = {};
  @Key.map('Metadata.') metadataMap = {};
  @Key.mapOfLists('Apps.') allowed = {};
  @Key.objects('Users.', User) users = [];
  @Key.objects('Users by name.', User) accounts = {};
}

const load = (files, inputs = {}) =>
  withFiles(files, (cwd) => loadConfiguration({ cwd, env: {}, ...inputs }));
const yml = (text, inputs) => load({ 'application.yml': text }, inputs);
const client = (text, inputs) => yml(`eureka.client:\n${text.replace(/^/gm, '  ')}`, inputs).bind(Client);
const fromEnv = (env) => load({}, { env }).bind(Client);

function failure(action) {
  try {
    action();
  } catch (error) {
    expect(error).toBeInstanceOf(ConfigurationError);
    return error.message;
  }
  throw new Error('Nothing was refused');
}

describe('precedence', () => {
  const layers = [
    ['options', { options: { k: 'options' } }],
    ['args', { args: ['--k=args'] }],
    ['json', { env: { SPRING_APPLICATION_JSON: '{"k":"json"}' } }],
    ['env', { env: { K: 'env' } }],
    ['host', { host: { values: { k: 'host' } } }],
    ['config-profile', { files: { 'config/application-default.yml': 'k: config-profile' } }],
    ['profile', { files: { 'application-default.yml': 'k: profile' } }],
    ['subfolder', { files: { 'config/extra/application.yml': 'k: subfolder' } }],
    ['config', { files: { 'config/application.yaml': 'k: config' } }],
    ['properties', { files: { 'application.properties': 'k=properties' } }],
    ['yml', { files: { 'application.yml': 'k: yml' } }],
    ['yaml', { files: { 'application.yaml': 'k: yaml' } }],
    ['defaults', { defaults: { k: 'defaults' } }],
  ];

  it.each(layers.map(([name], index) => [name, index]))('%s beats everything below it', (name, index) => {
    const inputs = {};
    for (const [, layer] of layers.slice(index)) {
      for (const [kind, value] of Object.entries(layer))
        inputs[kind] = Object.assign(inputs[kind] ?? value, value);
    }
    const { files = {}, ...rest } = structuredClone(inputs);
    expect(load(files, rest).get('k')).toBe(name);
  });

  it('reads the forms of an argument, and refuses a stray word without quoting it', () => {
    const configuration = load({}, { args: ['--a=1=2', '--b', '-3', '--c', '-Dd=4', '--a=5'] });
    expect(['a', 'b', 'c', 'd'].map((key) => configuration.get(key))).toEqual(['5', '-3', 'true', '4']);
    expect(failure(() => load({}, { args: ['--password=two', 'words'] }))).toMatch(
      /^Argument 2 is not a setting/,
    );
  });

  it('passes over what is not data in a host configuration', () => {
    const values = { a: 1, logger: console, make: () => 1, nothing: undefined };
    values.self = values;
    const configuration = load({}, { host: { values } });
    expect([configuration.get('a'), configuration.isSet('self'), configuration.isSet('make')]).toEqual([
      '1',
      false,
      false,
    ]);
  });
});

describe('locations', () => {
  it('follows spring.config.name, location and additional-location', () => {
    const files = { 'application.yml': 'a: 1\nb: 1', 'registry.yml': 'a: 2', 'etc/application.yml': 'a: 3' };
    const read = (arg) => ['a', 'b'].map((key) => load(files, { args: [arg] }).get(key));
    expect(read('--spring.config.name=registry')).toEqual(['2', undefined]);
    expect(read('--spring.config.location=file:./etc/')).toEqual(['3', undefined]);
    expect(read('--spring.config.location=classpath:/application.yml,registry.yml')).toEqual(['2', '1']);
    expect(read('--spring.config.additional-location=etc')).toEqual(['3', '1']);
  });

  it('lets an import beat its importer, once, with its profile files', () => {
    const configuration = load({
      'application.yml':
        'a: 0\nb: 0\nspring.config.import: [etc/one.yml, "optional:no.yml", "file:.env[.properties]"]',
      'etc/one.yml': 'a: 1\nspring.config.import: ../application.yml',
      'etc/one-default.yml': 'b: 2',
      '.env': 'TOKEN=3',
    });
    expect(['a', 'b', 'TOKEN'].map((key) => configuration.get(key))).toEqual(['1', '2', '3']);
  });

  it('reads a folder of mounted secrets', () => {
    const files = { 'application.yml': 'spring.config.import: configtree:run/', 'run/db/password': 'x y\n' };
    expect(load(files).get('db.password')).toBe('x y');
  });

  it('names a location that is missing or is no file', () => {
    expect(failure(() => yml('spring.config.import: gone.yml'))).toMatch(/"gone.yml".*does not exist/);
    const server = 'vault:http://me:hunter2@config';
    expect(failure(() => yml(`spring.config.import: ${server}`))).toMatch(/me:\*+@config.*only files/);
    expect(yml(`spring.config.import: optional:${server}`).warnings([])).toEqual([
      expect.stringMatching(/only files/),
    ]);
  });
});

describe('bootstrap files', () => {
  it("are weaker than the application's, and can be switched off", () => {
    const files = { 'bootstrap.yml': 'a: 1\nb: 1', 'application.yml': 'a: 2' };
    const read = (args) => ['a', 'b'].map((key) => load(files, { args }).get(key));
    expect(read([])).toEqual(['2', '1']);
    expect(read(['--spring.cloud.bootstrap.enabled=false'])).toEqual(['2', undefined]);
  });

  it("say when they overrule the application's choice of profiles", () => {
    const files = {
      'bootstrap.yml': 'spring.profiles.active: a',
      'application.yml': 'spring.profiles.active: b',
    };
    expect(load(files).warnings([])).toEqual([expect.stringMatching(/no effect: bootstrap.yml:1 chooses/)]);
  });

  it("stop the start when they are damaged, unless they are another program's", () => {
    expect(failure(() => load({ 'bootstrap.yml': 'spring:\n\ta: 1' }))).toMatch(/bootstrap.yml, line 2/);
    expect(load({ 'bootstrap.yml': '- hosts: all' }).warnings([])).toEqual([
      expect.stringMatching(/^bootstrap.yml is passed over/),
    ]);
  });
});

describe('profiles', () => {
  const on = (expression, args) =>
    yml(`k: no match\n---\nspring.config.activate.on-profile: "${expression}"\nk: match`, { args }).get(
      'k',
    ) === 'match';

  it.each([
    ['a', true],
    ['c', false],
    ['c, b', true],
    ['!c', true],
    ['a & !b', false],
    ['a & (c | b)', true],
    ['!(c | d) & a', true],
    ['default', false],
  ])('with a and b active, on-profile %s is %s', (expression, expected) => {
    expect(on(expression, ['--spring.profiles.active=a', '--spring.profiles.active=b'])).toBe(expected);
  });

  it('refuses an ambiguous expression', () => {
    expect(failure(() => on('a & b | c'))).toMatch(/on-profile "a & b \| c".*application.yml:3/);
  });

  it('applies included, active and grouped profiles, the later winning', () => {
    const configuration = load({
      'application.yml':
        'spring.profiles: { active: "${STAGE:prod}", include: base, group.prod: [db, prod] }',
      'application-base.yml': 'a: base\nb: base\nc: base',
      'application-prod.yml': 'b: prod\nc: prod',
      'application-db.properties': 'c=db',
    });
    expect(['a', 'b', 'c'].map((key) => configuration.get(key))).toEqual(['base', 'prod', 'db']);
  });

  it('takes spring.profiles.default, the older spring.profiles, and documents in a properties file', () => {
    expect(
      yml('spring.profiles.default: p1\n---\nspring.profiles: p1\nk: 1\n---\nspring.profiles: p2\nk: 2').get(
        'k',
      ),
    ).toBe('1');
    const files = { 'application.properties': 'k=1\n#---\nspring.config.activate.on-profile=x\nk=2' };
    expect(load(files).get('k')).toBe('1');
    expect(load(files, { env: { SPRING_PROFILES_ACTIVE: 'x' } }).get('k')).toBe('2');
  });

  it.each([
    ['a=1\n#---\nb=2', 0],
    ['# note\n#---\nb=2', 1],
    ['a=1\n#---\n# note', 1],
    ['a=1\n #---\nb=2', 1],
  ])('warns of a divider that Spring takes for a comment: %j', (text, count) => {
    expect(load({ 'application.properties': text }).warnings([])).toEqual(
      Array(count).fill(expect.stringMatching(/:2 starts a new document. For Spring it does not/)),
    );
  });

  it('applies a document for Kubernetes only there', () => {
    const text = 'spring.config.activate.on-cloud-platform: kubernetes\nk: 1';
    expect(yml(text).get('k')).toBeUndefined();
    expect(yml(text, { env: { KUBERNETES_SERVICE_HOST: 'api' } }).get('k')).toBe('1');
  });
});

describe('placeholders', () => {
  const resolve = (text, env = {}) =>
    yml(`my.app-name: shop\nwhich: app-name\nk: '${text}'`, { env }).get('k');

  it.each([
    ['${my.appName}:${PORT:80}', 'shop:80'],
    ['${A:${B:http://x:1/{y}}}', 'http://x:1/{y}'],
    ['${my.${which}}', 'shop'],
    ['[${A:}]', '[]'],
    ['\\${A} $5 ${open', '${A} $5 ${open'],
    ['${spring.cloud.client.hostname}', hostname()],
    ['${spring.application.instance_id:7}', '7'],
    ['${random.int[5,6]}', '5'],
    ['${user.home:x}${file.separator}${java.io.tmpdir}', homedir() + sep + tmpdir()],
    ['http://${eureka.hostname}/', 'http://${eureka.hostname}/'],
  ])('%s gives %s', (text, expected) => expect(resolve(text)).toBe(expected));

  it('finds variables by their own name and by a dotted one', () => {
    expect(resolve('${ZONE} ${zone} ${cloud.pod-ip}', { ZONE: 'z', CLOUD_POD_IP: 'ip' })).toBe('z z ip');
    expect(yml('server.port: ${SERVER_PORT:80}').get('server.port')).toBe('80');
  });

  it('supplies an address and an instance id, and keeps a random value', () => {
    const configuration = yml(
      'a: ${spring.cloud.client.ip-address}:${spring.application.instance_id}\nb: ${a}',
    );
    expect(configuration.get('a')).toMatch(/^[\da-f.:]+:[\da-f]{32}$/);
    expect(configuration.get('b')).toBe(configuration.get('a'));
  });

  it('chooses that address as spring.cloud.inetutils says', () => {
    const filters = 'spring.cloud.inetutils: { ignored-interfaces: .*, default-ip-address: 192.0.2.9 }';
    expect(yml(`${filters}\na: \${spring.cloud.client.ipAddress}`).get('a')).toBe('192.0.2.9');
  });

  it('names what is missing, and a circle', () => {
    expect(failure(() => resolve('${NOPE}'))).toMatch(
      /^Cannot resolve k \(from application.yml:3\): nothing sets \${NOPE}/,
    );
    expect(failure(() => yml('a: ${b}\nb: ${a}').get('a'))).toMatch(/a -> b -> a/);
  });

  it("leaves other frameworks' keys alone", () => {
    const configuration = yml(
      'spring.datasource.url: ${DB}\ninfo.version: @project.version@\neureka.client.share: 1',
    );
    expect(configuration.bind(Client).share).toBe(1);
    expect(configuration.warnings([Client])).toEqual([]);
  });

  it('bounds what placeholders and aliases expand to', () => {
    const levels = (line) => Array.from({ length: 30 }, (_, n) => line(n + 1, n)).join('\n');
    expect(failure(() => yml(`k0: xx\n${levels((n, m) => `k${n}: \${k${m}}\${k${m}}`)}`).get('k30'))).toMatch(
      /1 MiB/,
    );
    expect(failure(() => yml('a: &a [*a]'))).toMatch(/expands to over/);
  });
});

describe('binding', () => {
  it.each(['register-with-eureka', 'registerWithEureka', 'register_with_eureka'])('binds %s', (key) => {
    expect(client(`${key}: off`).registerWithEureka).toBe(false);
  });

  it.each([
    'EUREKA_CLIENT_REGISTERWITHEUREKA',
    'EUREKA_CLIENT_REGISTER_WITH_EUREKA',
    'eureka.client.registerWithEureka',
  ])('binds the variable %s', (name) => expect(fromEnv({ [name]: 'No\r' }).registerWithEureka).toBe(false));

  it('finds the default zone under every spelling', () => {
    const results = [
      client('service-url.default-zone: a,b'),
      client('serviceUrl.defaultZone: [a, b]'),
      fromEnv({ EUREKA_CLIENT_SERVICEURL_DEFAULTZONE: 'a,b' }),
      fromEnv({ EUREKA_CLIENT_SERVICE_URL_DEFAULT_ZONE: 'a,b' }),
    ];
    for (const { serviceUrl } of results) expect(serviceUrl).toEqual({ defaultZone: 'a,b' });
  });

  it('keeps the names and the text of map entries, and merges sources', () => {
    const text =
      'metadata-map: { Ver: 1.10, id: 007, management.port: 1, "[a/b.c]": x, gitSha: 1, 区域: y, q: "no", __proto__: p }';
    const env = { EUREKA_CLIENT_METADATAMAP_GITSHA: '2', EUREKA_CLIENT_METADATA_MAP_NEW_ONE: '3' };
    expect(Object.entries(client(text, { env }).metadataMap)).toEqual(
      Object.entries({
        Ver: '1.10',
        id: '007',
        'management.port': '1',
        'a/b.c': 'x',
        gitSha: '2',
        区域: 'y',
        q: 'no',
        ['__proto__']: 'p',
        'new.one': '3',
      }),
    );
  });

  it('takes a list whole from the strongest source', () => {
    expect(client('zones: x, y ,').zones).toEqual(['x', 'y']);
    expect(client('zones: [x, y]', { env: { EUREKA_CLIENT_ZONES_0_: 'z' } }).zones).toEqual(['z']);
    expect(client('zones: [x]', { options: { eureka: { client: { zones: [] } } } }).zones).toEqual([]);
    expect(client('allowed: { eu: [a, b], us: "c,d" }').allowed).toEqual({ eu: ['a', 'b'], us: ['c', 'd'] });
  });

  it('binds lists and maps of objects', () => {
    const text = 'users: [{ name: a, roles: [peer] }, { name: b }]\naccounts.ci-bot: { name: c }';
    const bound = client(text, { env: { EUREKA_CLIENT_ACCOUNTS_CIBOT_PASSWORD: 'p' } });
    expect(bound.users).toEqual([
      { name: 'a', roles: ['peer'] },
      { name: 'b', roles: ['read'] },
    ]);
    expect(bound.accounts).toEqual({ 'ci-bot': { name: 'c', password: 'p', roles: ['read'] } });
    expect(client(text, { env: { EUREKA_CLIENT_USERS_0_NAME: 'z' } }).users).toEqual([
      { name: 'z', roles: ['read'] },
    ]);
  });

  it.each([
    ['250', 250],
    ['5s', 5000],
    ['1.5M', 90_000],
    ['PT1M2S', 62_000],
  ])('reads the duration %s', (text, ms) => {
    expect(client(`timeout.connect: ${text}`).connectTimeout).toBe(ms);
  });

  it('takes aliases, choices, merge keys and empty values', () => {
    expect(yml('eureka.old.interval: 1_000').bind(Client).fetchIntervalSeconds).toBe(1000);
    expect([client('mode: ROUND_ROBIN').mode, client('mode: off').mode]).toEqual(['round-robin', 'off']);
    expect(
      yml('b: &b { share: 0, label: x }\neureka.client: { label: y, <<: *b }').bind(Client),
    ).toMatchObject({ share: 0, label: 'y' });
    expect(client('share:\nlabel:\npath: ~\nservice-url:')).toMatchObject({
      share: 0.85,
      label: '',
      path: undefined,
    });
  });

  it('names key, value and source of every bad value', () => {
    const env = { EUREKA_CLIENT_SHARE: '85%' };
    const text = 'fetch-interval-seconds: soon\npath: x\nservice-url: http://a\nusers: { a: { name: b } }';
    expect(failure(() => client(text, { env, args: ['--eureka.client.mode=x'] })).split('\n')).toEqual([
      'Invalid eureka.client.service-url (from application.yml:4): it is a map, so set eureka.client.service-url.defaultZone.',
      'Invalid eureka.client.users (from application.yml:5): it holds entries with keys such as eureka.client.users[0].name.',
      'Invalid eureka.client.fetch-interval-seconds "soon" (from application.yml:2): it must be a whole number, at least 1.',
      'Invalid eureka.client.share "85%" (from environment variable EUREKA_CLIENT_SHARE): it must be a number, from 0 to 1.',
      'Invalid eureka.client.mode "x" (from the command line): it must be one of round-robin, off.',
      'Invalid eureka.client.path "x" (from application.yml:3): it must start with /.',
    ]);
  });

  it("replaces a number that Java's keys take and Muster cannot use, and says so", () => {
    const configuration = yml('eureka.client: { fetch-interval-seconds: 0, share: 85 }');
    expect(configuration.bind(Client)).toMatchObject({ fetchIntervalSeconds: 30, share: 1 });
    expect(configuration.warnings([Client])).toEqual([
      'Invalid eureka.client.fetch-interval-seconds "0" (from application.yml:1): it must be a whole number, at least 1. Using the default instead.',
      'Invalid eureka.client.share "85" (from application.yml:1): it must be a number, from 0 to 1. Using 1 instead.',
    ]);
    expect(configuration.effective([Client])).toContainEqual({
      key: 'eureka.client.fetch-interval-seconds',
      value: '30',
      source: 'default',
    });
  });

  it('lets a variable that is named like a map fill in one of its entries', () => {
    const env = { EUREKA_CLIENT_SERVICE_URL: 'http://b' };
    const used = yml('eureka.client.service-url.defaultZone: ${EUREKA_CLIENT_SERVICE_URL:http://a}', { env });
    expect([used.bind(Client).serviceUrl, used.warnings([Client])]).toEqual([
      { defaultZone: 'http://b' },
      [],
    ]);
    const idle = yml('eureka.client.service-url.defaultZone: http://a', { env });
    expect(idle.bind(Client).serviceUrl).toEqual({ defaultZone: 'http://a' });
    expect(idle.warnings([Client])).toEqual([expect.stringMatching(/SERVICE_URL.* has no effect/)]);
  });

  it('reports a rule that spans keys in the same form', () => {
    expect(yml('a.b: 1').invalid('a.b', 'it needs a.c').message).toBe(
      'Invalid a.b "1" (from application.yml:1): it needs a.c.',
    );
  });
});

describe('files as people save them', () => {
  const samples = {
    'application.yml': '# café\neureka:\n  client:\n    label: café\n    share: 0.5\n',
    'application.properties': '# café\neureka.client.label = ca\\\n  fé\neureka.client.share=0.5\n',
  };
  const utf16 = (text) => Buffer.from(text, 'utf16le');
  const savings = {
    'UTF-8 with a mark': (text) => `\uFEFF${text}`,
    'UTF-16LE': (text) => utf16(`\uFEFF${text}`),
    'UTF-16LE without a mark': utf16,
    'UTF-16BE': (text) => utf16(`\uFEFF${text}`).swap16(),
    'UTF-32': (text) => Buffer.from(Uint32Array.from(`\uFEFF${text}`, (char) => char.codePointAt(0)).buffer),
    'Latin-1': (text) => Buffer.from(text, 'latin1'),
    CRLF: (text) => text.replaceAll('\n', '\r\n'),
    CR: (text) => text.replaceAll('\n', '\r'),
    'trailing blanks': (text) => text.replaceAll('\n', ' \t\n'),
    'no-break spaces': (text) => text.replace(/^ +/gm, (indent) => '\u00a0'.repeat(indent.length)),
  };

  it.each(Object.keys(savings))('reads %s', (saving) => {
    for (const [name, text] of Object.entries(samples)) {
      expect(load({ [name]: savings[saving](text) }).bind(Client)).toMatchObject({
        label: 'café',
        share: 0.5,
      });
    }
  });

  it.each([
    ['a:\n#old\n  new\nz: 1\n', { a: 'new', z: '1' }],
    ['a:\n\n# old\n  new\nz: 1\n', { a: 'new', z: '1' }],
    ['a:\n  -\n  #old\n    one\n  - two\n', { 'a[0]': 'one', 'a[1]': 'two' }],
    ['a: |\n  #x\n  # y\n', { a: '#x\n# y\n' }],
    ['a: |\n  x\n  y', { a: 'x\ny' }],
    ['a: >+\r\n  x\r\n  y', { a: 'x y' }],
    ['a: [-, x, -]', { 'a[0]': '-', 'a[1]': 'x', 'a[2]': '-' }],
  ])('reads %j as Java does', (text, values) => {
    const configuration = yml(text);
    for (const [key, value] of Object.entries(values)) expect(configuration.get(key)).toBe(value);
  });

  it.each([
    ['a:\n\tb: 1', /line 2: it is indented with a tab/],
    ['a: 1\na: 2', /line 2: this key appears twice/],
    ['a:1', /line 1: expected "key: value"/],
    ['password: !hunter2', /line 1: a value starts with "!"/],
    ['password: *hunter2', /line 1: a value starts with "\*"/],
    ['password: "a"hunter2', /line 1: unexpected text/],
    ['password: {cipher}hunter2', /line 1: unexpected text/],
    ['password: "\\hunter2"', /line 1: a backslash/],
    ['password: |hunter2', /line 1: unexpected text/],
    ['a: 1\n\0\0\0', /NUL bytes/],
  ])('names the cause in %j', (text, cause) => {
    const message = failure(() => yml(text));
    expect(message).toMatch(cause);
    expect(message).not.toContain('hunter2');
  });

  it('reads each line in its own encoding, and says where it had to guess', () => {
    const configuration = yml(Buffer.concat([Buffer.from('# é\na: é\n', 'latin1'), Buffer.from('b: é')]));
    expect([configuration.get('a'), configuration.get('b')]).toEqual(['é', 'é']);
    expect(configuration.warnings([])).toEqual([expect.stringMatching(/^application.yml:2 is not UTF-8/)]);
  });

  it('points out quotes in a properties file', () => {
    expect(load({ 'application.properties': 'eureka.client.label="a"' }).warnings([Client])).toEqual([
      'eureka.client.label (from application.properties:1) is in quotes, which count as part of its value.',
    ]);
  });

  it('meets any damage to a file with a result or a ConfigurationError', () => {
    const text =
      'eureka.client:\n  zones: [a, "b"]\n  label: &x ${a:b}\n  users:\n    - name: *x\n---\nspring.profiles: p\n';
    const damage = fc.tuple(fc.nat(text.length), fc.nat(3), fc.constantFrom(...'{}[]:&*!|>-#"\'$\\\n\t ?%'));
    const property = fc.property(fc.array(damage, { maxLength: 3 }), (edits) => {
      const damaged = edits.reduce(
        (all, [at, cut, char]) => all.slice(0, at) + char + all.slice(at + cut),
        text,
      );
      try {
        yml(damaged).effective([Client]);
      } catch (error) {
        if (!(error instanceof ConfigurationError)) throw error;
      }
    });
    fc.assert(property, { seed: 1, numRuns: 150 });
  });
});

describe('warnings', () => {
  const known = [
    Client,
    noEffect('eureka.client', { 'route53*': 'it is for AWS', codec: 'it names a Java class' }),
  ];

  it('suggests a switch itself for its name with `.enabled` after it', () => {
    expect(yml('eureka.client.register-with-eureka.enabled: true').warnings(known)).toEqual([
      expect.stringMatching(/nearest key is eureka.client.register-with-eureka\.$/),
    ]);
  });

  it('suggests the nearest key', () => {
    const text =
      'eureka:\n  client: { shaer: 1, servce-url.defaultZone: x, users: [{ nmae: a }] }\n  register-with-eureka: true';
    expect(yml(text, { env: { EUREKA_CLIENT_LABLE: 'x' } }).warnings(known)).toEqual([
      'Unknown key EUREKA_CLIENT_LABLE (from environment variable EUREKA_CLIENT_LABLE) is ignored. The nearest key is eureka.client.label.',
      'Unknown key eureka.client.shaer (from application.yml:2) is ignored. The nearest key is eureka.client.share.',
      expect.stringMatching(/nearest key is eureka.client.service-url.defaultZone\.$/),
      expect.stringMatching(/nearest key is eureka.client.users\[0\].name\.$/),
      expect.stringMatching(/nearest key is eureka.client.register-with-eureka\.$/),
    ]);
  });

  it('reports a key without effect once', () => {
    const args = ['--eureka.client.route53-domain-ttl=2'];
    expect(yml('eureka.client: { route53DomainTTL: 1, codec: [a, b] }', { args }).warnings(known)).toEqual([
      'eureka.client.route53-domain-ttl (from the command line) has no effect: it is for AWS.',
      'eureka.client.codec (from application.yml:1) has no effect: it names a Java class.',
    ]);
  });

  it("says nothing of an empty heading, of a key that a placeholder uses, or of Kubernetes' variables", () => {
    const env = { EUREKA_PORT: 'tcp://eureka:8761', EUREKA_SERVICE_HOST: 'eureka', MUSTER_TOKEN: 't' };
    expect(yml('eureka:\n  client:\n  mine: 1\nother: ${eureka.mine}', { env }).warnings(known)).toEqual([]);
  });
});

describe('secrets', () => {
  it.each([
    ['http://u:p@ss!:%/@h/eureka, https://v:q,r@i/', 'http://u:******@h/eureka, https://v:******@i/'],
    ['u:p@h:1/eureka', 'u:******@h:1/eureka'],
    ['redis://:p@h', 'redis://:******@h'],
    ['https://token@h', 'https://******@h'],
    ['http://h:1/eureka', 'http://h:1/eureka'],
    ['ops@example.com', 'ops@example.com'],
  ])('shows %s as %s', (url, shown) => expect(hideUrlPasswords(url)).toBe(shown));

  it('lists values with their sources and without secrets', () => {
    const configuration = yml(
      'eureka.client:\n  service-url.defaultZone: http://u:hunter2@h\n  users: [{ password: hunter2 }]\n' +
        '  label: a-${DB_PASSWORD}\n  metadata-map.user.password: hunter2',
      { env: { DB_PASSWORD: 'hunter2' } },
    );
    const values = configuration.effective([Client]);
    expect(values).toContainEqual({
      key: 'eureka.client.label',
      value: 'a-******',
      source: 'application.yml:4',
    });
    expect(values).toContainEqual({ key: 'eureka.client.share', value: '0.85', source: 'default' });
    expect(JSON.stringify(values) + inspect(configuration, { depth: 9 })).not.toContain('hunter2');
  });

  it('keeps them out of errors', () => {
    const messages = [
      failure(() => client('path: http://u:hunter2@h')),
      failure(() => client('users: [{ password: "a${hunter2}" }]')),
      failure(() => load({}, { env: { SPRING_APPLICATION_JSON: '{"password":hunter2}' } })),
    ];
    expect(messages.join()).not.toContain('hunter2');
  });
});
