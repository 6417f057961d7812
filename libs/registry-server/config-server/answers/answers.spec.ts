// What answers hold. test/interop/config-server.spec.ts compares far more cases with Spring's own server.
import { describe, expect, it } from '@jest/globals';
import { parse } from 'yaml';
import { cipherOf, loadConfiguration } from '#config';
import { eventually } from '../../../../test/support/eventually.js';
import { useRepositories } from '../../../../test/support/memory-sources.js';
import { InvalidQueryError, NotInSourceError } from '../sources/config-errors.js';

const serve = useRepositories();
const lines = (count: number, line: (index: number) => string) =>
  Array.from({ length: count }, (_, index) => line(index)).join('\n');
const filesNamed = (...paths: string[]) => Object.fromEntries(paths.map((path) => [path, 'a: 1']));

describe('the environment', () => {
  it('ranks profiles, then names, then extensions, then documents', async () => {
    const { names } = serve({
      ...filesNamed('orders.yaml', 'orders.yml', 'orders.properties', 'orders-eu.yml', 'orders-dev.yml'),
      ...filesNamed('application-prod.yml', 'orders-prod.yml', 'billing.yml'),
      'application.yml': ['dev', '"prod & !dev"'].reduce(
        (text, profile) => `${text}\n---\nspring.config.activate.on-profile: ${profile}`,
        'a: 1',
      ),
    });
    expect(await names('orders', 'prod,eu')).toEqual([
      'orders-eu.yml',
      'orders-prod.yml',
      'application-prod.yml',
      'orders.properties',
      'orders.yml',
      'orders.yaml',
      'application.yml #2',
      'application.yml #0',
    ]);
  });

  it('follows groups and includes, except for the profile default', async () => {
    const { names } = serve({
      'application.yml': 'spring.profiles: { include: base, group.prod: [eu] }',
      'orders-eu.yml': 'spring.profiles.include: late',
      ...filesNamed('orders-base.yml', 'orders-late.yml'),
    });
    expect(await names('orders', 'prod')).toEqual([
      'orders-late.yml',
      'orders-base.yml',
      'orders-eu.yml',
      'application.yml',
    ]);
    expect(await names('orders', 'default')).toEqual(['application.yml']);
  });

  it('follows imports within the source, and warns once of any other', async () => {
    const {
      names,
      answer,
      lines: logged,
    } = serve({
      'orders.yml': 'spring.config.import: [parts/a.yml, "file:/srv/other.yml", ../other.yml]',
      'parts/a.yml': 'spring.config.import: ../b.yml, ../orders.yml',
      ...filesNamed('b.yml', 'parts/a-prod.yml', 'other.yml'),
    });
    expect(await names('orders', 'prod')).toEqual(['parts/a-prod.yml', 'b.yml', 'parts/a.yml', 'orders.yml']);
    expect(await answer()).toMatchObject({ paths: ['orders.yml'] });
    expect(logged).toEqual([expect.stringContaining('An import in orders.yml is not followed')]);
  });

  it('has a problem while an import that is not optional is not followed', async () => {
    const { answer, sources, repository } = serve({ 'orders.yml': 'spring.config.import: file:/srv/a.yml' });
    await answer();
    expect(repository.problems()).toEqual([expect.stringContaining('An import in orders.yml')]);
    sources.write({ 'orders.yml': 'spring.config.import: parts/*/a.yml' });
    await expect(answer()).rejects.toThrow('wildcard');
    expect(repository.problems()).toEqual([expect.stringContaining('wildcard')]);
    sources.write({ 'orders.yml': 'spring.config.import: optional:file:/srv/a.yml' });
    await answer();
    expect(repository.problems()).toEqual([]);
  });

  it('forgets the problem of an import that is corrected in another file', async () => {
    const { answer, sources, repository } = serve({
      'application.yml': 'extra: /srv/a.yml',
      'orders.yml': 'spring.config.import: ${extra}',
    });
    await answer();
    expect(repository.problems()).toHaveLength(1);
    sources.write({ 'application.yml': 'extra: a.yml', 'a.yml': 'a: 1' });
    await answer();
    expect(repository.problems()).toEqual([]);
  });

  it.each([
    ['none.yml', 1],
    ['${fixed}', 1],
    ['optional:none.yml', 0],
    ['none/', 0],
    ['env/${spring.profiles.active}.yml', 0],
    ['${byProfile}', 0],
    ['${setByOtherProfiles}.yml', 0],
  ])('answers without the missing import %s, and reports it %d times', async (target, count) => {
    const {
      names,
      repository,
      lines: logged,
    } = serve({
      'orders.yml': `spring.config.import: ${target}\nfixed: none.yml\nbyProfile: \${spring.profiles.active:a}.yml`,
    });
    for (const profiles of ['dev', 'a,b']) expect(await names('orders', profiles)).toEqual(['orders.yml']);
    const reports = Array(count).fill(expect.stringContaining('An import in orders.yml is left out'));
    expect([repository.problems(), logged]).toEqual([reports, reports]);
  });

  it("gives YAML 1.1's types, with every digit and in the file's order", async () => {
    const yaml = 'a: [on, 010, 1_000, 1e3, 1.0, 12345678901234567890, 2001-12-14, ~, [], "on"]\n"2": x\n1: y';
    const { answer } = serve({ 'orders.yml': yaml });
    expect(String((await answer()).body)).toContain(
      '{"a[0]":true,"a[1]":8,"a[2]":1000,"a[3]":1000.0,"a[4]":1.0,"a[5]":12345678901234567890,' +
        '"a[6]":"2001-12-14","a[7]":"","a[8]":"","a[9]":"on","2":"x","[1]":"y"}',
    );
  });

  it('reads maps and lists that are composed in parts, and values that continue unindented', async () => {
    const yaml = `a:\n  b: [${lines(450, (index) => `${index},`)}]\n  c: "x\ny"\n${lines(450, (index) => `k${index}: ${index}`)}`;
    const values = await serve({ 'orders.yml': yaml }).values();
    expect(Object.keys(values)).toHaveLength(901);
    expect(values).toMatchObject({ 'a.b[200]': 200, 'a.b[449]': 449, 'a.c': 'x y', k449: 449 });
  });

  it('reads a key that follows a list which was composed in parts', async () => {
    const { values } = serve({
      'orders.yml': `a:\n${lines(450, () => '- [1, 2, 3, 4, 5, 6]')}\n- ${'x'.repeat(2000)}\nlast: 1`,
    });
    expect(await values()).toMatchObject({ 'a[449][5]': 6, last: 1 });
  });

  it('reads properties as Spring does', async () => {
    const { values } = serve({
      'orders.properties': 'a = b \nc\\ d:\\u00e9\\\n  f\nlist[]=1, 2\n#---\ng 010',
    });
    expect(await values()).toEqual({ a: 'b ', 'c d': 'éf', 'list[0]': '1', 'list[1]': '2', g: '010' });
  });

  it('puts overrides first, and refuses an empty answer only if asked to', async () => {
    const overrides = { a: 'forced', b: '\\${client}', c: '$\\{client}' };
    expect(await serve(filesNamed('orders.yml'), { server: { overrides } }).values()).toEqual({
      a: 'forced',
      b: '${client}',
      c: '${client}',
    });
    expect(await serve({}).names()).toEqual([]);
    await expect(serve({}, { server: { acceptEmpty: false } }).answer()).rejects.toThrow(NotInSourceError);
  });
});

describe('{cipher} values', () => {
  const env = { ENCRYPT_KEY: 'key' };
  const secret = `{cipher}${cipherOf(loadConfiguration({ env })).encrypt('sesame')}`;
  const files = {
    'orders.yml': `good: '${secret}'\nbad: '{cipher}00ff'`,
    'a.yml': `# {cipher}00\na: '${secret}'`,
  };

  it('are decrypted, or marked as invalid with one warning', async () => {
    const { values, lines: logged } = serve(files, { env });
    expect(await values()).toEqual({ good: 'sesame', 'invalid.bad': '<n/a>' });
    await values('orders', 'prod');
    expect(logged).toEqual([
      expect.stringContaining('Cannot decrypt bad in orders.yml, line 2. Check that the value is complete'),
    ]);
  });

  it('are a problem while they cannot be decrypted, though nobody has asked', async () => {
    const { repository, sources } = serve(files, { env });
    const problem = expect.stringMatching(/^Cannot decrypt a value in orders\.yml, line 2\./);
    await eventually(() => expect(repository.problems()).toEqual([problem]), 10_000, 1);
    sources.write({ 'orders.yml': `good: '${secret}'` });
    await eventually(() => expect(repository.problems()).toEqual([]), 10_000, 1);
  });

  it.each([`p'a"s\\t`, ' =é€\n#x', '010'])('are escaped for the format of a plain file: %j', async (text) => {
    const sealed = `{cipher}${cipherOf(loadConfiguration({ env })).encrypt(text)}`;
    const { file } = serve(
      {
        's.json': `{"a":"${sealed}"}`,
        's.yml': `a: '${sealed}'\nb: ["${sealed}"]`,
        's.properties': `a ${sealed}\nb=1`,
        'bare.yml': `a: x ${sealed}`,
      },
      { env, server: { encrypt: { plainTextEncrypt: true } } },
    );
    expect(JSON.parse(await file('s.json'))).toEqual({ a: text });
    expect(parse(await file('s.yml'))).toEqual({ a: text, b: [text] });
    const properties = await file('s.properties');
    expect(await serve({ 'orders.properties': properties }).values()).toEqual({ a: text, b: '1' });
    await expect(file('bare.yml')).rejects.toThrow('alone in its quotes');
  });

  it('are left to the client with encrypt.enabled=false', async () => {
    const { values, repository } = serve(files, { server: { encrypt: { enabled: false } } });
    expect(await values()).toEqual({ good: secret, bad: '{cipher}00ff' });
    expect(repository.problems()).toEqual([]);
  });

  it('are decrypted in plain files only with plain-text-encrypt', async () => {
    expect(await serve(files, { env }).file('a.yml')).toBe(files['a.yml']);
    const { file } = serve(files, { env, server: { encrypt: { plainTextEncrypt: true } } });
    expect(await file('a.yml')).toBe("# {cipher}00\na: 'sesame'");
    await expect(file('orders.yml')).rejects.toThrow('cannot decrypt');
  });
});

describe('the forms and plain files', () => {
  const files = {
    'application.yml': 'list: [1, 2, 3]\nport: 1.50\nflag: "on"',
    'orders.yml': 'list: [{ a: x }]\nurl: http://${host:local}:${port}/\\${kept}',
    'nginx.conf': 'listen ${port};',
    'nginx-prod.conf': 'prod ${unset}',
  };

  it('merge values, with a list taken whole from one file', async () => {
    const { document } = serve(files);
    const url = 'http://local:1.5/${kept}';
    expect(await document('json')).toBe(`{"port":1.5,"flag":"on","url":"${url}","list":[{"a":"x"}]}`);
    expect(await document('properties')).toBe(`port: 1.5\nflag: on\nurl: ${url}\nlist[0].a: x`);
    expect(parse(await document('yml'), { version: '1.1' })).toEqual({
      port: 1.5,
      flag: 'on',
      url,
      list: [{ a: 'x' }],
    });
    expect(await document('json', { resolvePlaceholders: false })).toContain('${host:local}');
  });

  it("serve a file, or its profile's variant", async () => {
    const { file } = serve(files);
    expect(await file('nginx.conf')).toBe('listen 1.5;');
    expect(await file('nginx.conf', 'prod')).toBe('prod ${unset}');
    expect(await file('nginx.conf', 'default', { binary: true })).toBe('listen ${port};');
    await expect(file('none.conf')).rejects.toThrow(NotInSourceError);
  });

  it("never fill a placeholder from the registry's own settings", async () => {
    const text = '${SECRET} ${encrypt.key} ${PATH} ${random.int} ${user.home}';
    const { document, file } = serve(
      { 'orders.yml': `a: ${text}`, 'a.txt': text },
      { env: { SECRET: 's', ENCRYPT_KEY: 'k' } },
    );
    expect([await document('properties'), await file('a.txt')]).toEqual([`a: ${text}`, text]);
  });

  it.each([
    ['a circle', 'a: ${b}\nb: ${a}', InvalidQueryError],
    [
      'doubling placeholders',
      `k40: ${'x'.repeat(100)}\n${lines(40, (index) => `k${index}: \${k${index + 1}}\${k${index + 1}}`)}`,
      '16 MiB',
    ],
    ['a huge index', 'a[2000000000]: 1', InvalidQueryError],
  ])('refuse %s', async (_, yaml, error) => {
    await expect(serve({ 'orders.yml': yaml }).document('json')).rejects.toThrow(error);
  });
});

describe('a file that cannot be served', () => {
  const bomb = `a0: &a0 ${'x'.repeat(5000)}\n${lines(9, (index) => `a${index + 1}: &a${index + 1} [${`*a${index},`.repeat(9)}]`)}`;

  it.each([
    ['a: 1\nb: "sesame\nc: 2', /line 3: check the indentation, quotes/],
    ['a: 1\nb: |sesame\n  x', /line 2/],
    ['a: 1\nb: !sesame x', /line 2/],
    ['sesame: 1\nsesame: 2', /line 2: this key appears twice/],
    [`${lines(450, (index) => `k${index}: 1`)}\nsesame\nlast: 1`, /line 451/],
    ['a: 1\n---\nspring.config.activate.on-profile: sesame & a | b', /line 3: in this document, on-profile/],
    ['a: &sesame [*sesame]', /names no earlier anchor/],
    [`a: ${'['.repeat(10_000)}`, /over 64 levels/],
    [`a: [${','.repeat(100_000)}]`, /unexpected text/],
    ['a: "\\qsesame"', /a backslash/],
    [`a: |\n${' x\n'.repeat(100_000)}`, /over 100000 lines/],
    [bomb, /expands to over/],
    ['#'.repeat(2 ** 20 + 1), /larger than 1 MiB/],
  ])('is named with its line, and never quoted (%#)', async (yaml, problem) => {
    const { answer, repository, lines: logged } = serve({ 'orders.yml': yaml });
    await expect(answer()).rejects.toThrow(problem);
    expect(repository.problems()).toEqual([expect.stringMatching(/^Cannot read orders\.yml/)]);
    expect(logged).toEqual(repository.problems());
    expect(logged[0]).not.toContain('sesame');
  });
});
