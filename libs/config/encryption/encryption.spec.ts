import { readFileSync } from 'node:fs';
import { describe, expect, it } from '@jest/globals';
import { withFiles } from '../../../test/support/configuration-folder.js';
import { addToTree, cipherOf, ENCRYPTION_KEYS, Key, loadConfiguration, Settings } from '../index.js';

/** What Spring Cloud Config Server 5.1 answered at /encrypt, with keys that were made for this test alone. */
const SPRING = JSON.parse(readFileSync(new URL('fixtures/made-by-spring.json', import.meta.url), 'utf8'));
const { encrypt, hunter2 } = SPRING.password;
const HUNTER2 = `{cipher}${hunter2}`;

@Settings('app')
class App {
  @Key.text('Text.') text;
  @Key.integer('Number.') count;
  @Key.list('List.') zones;
  @Key.map('Map.') labels = {};
  @Key.text('Path.', { check: (path) => `there is no file ${path}` }) path;
}

const load = (options, env = {}, files = {}) =>
  withFiles(files, (cwd) => loadConfiguration({ cwd, env, options }));
const cipherFor = (settings) => cipherOf(load({ encrypt: settings }));
const encrypted = (text) => `{cipher}${cipherFor(encrypt).encrypt(text)}`;
const withKey = (app, env = {}) => load({ encrypt, app }, env);

describe.each(Object.keys(SPRING))("Spring's values for the key %s", (name) => {
  const made = SPRING[name];

  it('are decrypted, with any prefixes', () => {
    const cipher = cipherFor(made.encrypt);
    expect(cipher.decrypt(made.unicode)).toBe('é 日本語 🚀');
    for (const prefix of ['', '{key:a}', '{key:a}{secret:b}{plain}'])
      expect(cipher.decrypt(prefix + made.hunter2)).toBe('hunter2');
  });

  it('are refused when damaged', () => {
    const text = made.hunter2;
    for (const damaged of [
      '',
      'AAAA',
      text.slice(0, -8),
      `${text}!`,
      SPRING[name === 'rsa' ? 'keyStore' : 'rsa'].hunter2,
    ])
      expect(() => cipherFor(made.encrypt).decrypt(damaged)).toThrow(/^The value was not encrypted with/);
  });

  it('can be made here too', () => {
    const cipher = cipherFor(made.encrypt);
    for (const text of ['', '\uFEFFa', '{"json":1}']) expect(cipher.decrypt(cipher.encrypt(text))).toBe(text);
    expect(cipher.encrypt('a')).not.toBe(cipher.encrypt('a'));
    expect(cipher.encrypt('{name:a}{key:b}c')).toMatch(/^\{key:b\}[^{]+$/);
  });
});

describe('the key', () => {
  it.each([
    ['a variable', { ENCRYPT_KEY: encrypt.key }, {}],
    ['a file', {}, { 'bootstrap.yml': `encrypt.key: "${encrypt.key}"` }],
    ['a placeholder', { WORD: encrypt.key }, { 'application.yml': 'encrypt.key: ${WORD}' }],
  ])('may come from %s, and is never shown', (_, env, files) => {
    const app = { text: HUNTER2, labels: { copy: '${encrypt.key}' } };
    const configuration = load({ app, encrypt: { salt: encrypt.salt } }, env, files);
    const known = [App, ...ENCRYPTION_KEYS];
    expect(configuration.get('app.text')).toBe('hunter2');
    const shown = [configuration.effective(known), addToTree({}, configuration, known)];
    expect(JSON.stringify(shown) + configuration.invalid('encrypt.key', 'no').message).not.toContain('clé');
    expect(cipherOf(configuration)).toBe(cipherOf(configuration));
  });

  it.each([' ', '\\n', '\r\n  '])('may have %j for the line breaks of its PEM', (lineBreak) => {
    const key = SPRING.rsa.encrypt.key.replaceAll('\n', lineBreak);
    expect(cipherFor({ key }).decrypt(SPRING.rsa.hunter2)).toBe('hunter2');
  });

  it('is absent when blank, and may be an unset placeholder while nothing needs it', () => {
    expect(cipherFor({ key: ' ' })).toBeUndefined();
    expect(() => load({ encrypt: { key: '${ENCRYPT_KEY}' } }).effective(ENCRYPTION_KEYS)).not.toThrow();
  });

  it.each([
    [{}, /encrypt.key is not set/],
    [{ key: '${ENCRYPT_KEY}' }, /nothing sets \$\{ENCRYPT_KEY\}/],
    [{ key: 'wrong' }, /not encrypted with this encrypt.key/],
    // With this wrong key, the decrypted bytes happen to end in valid padding.
    [{ ...encrypt, key: 'wrong-124' }, /not encrypted with this encrypt.key/],
    [{ key: 'wrong', failOnError: false }, /not encrypted with this encrypt.key/],
    [{ key: 'wrong', salt: 'xyz' }, /encrypt.salt must be/],
    [{ key: HUNTER2 }, /itself needed for decrypting/],
    [{ key: 'ssh-rsa wrong' }, /public key/],
    [{ key: '-----BEGIN RSA PRIVATE KEY-----wrong' }, /not a complete RSA private key/],
    [{ keyStore: { location: 'a.jks' } }, /does not read encrypt.key-store.*Export/],
    [{ ...encrypt, keyStore: { location: 'a.jks' } }, /does not read encrypt.key-store/],
  ])('%j gives an error that quotes nothing', (settings, problem) => {
    const bind = () => load({ encrypt: settings, app: { text: HUNTER2 } }).bind(App);
    expect(bind).toThrow(problem);
    expect(bind).toThrow(/^Cannot resolve app.text \(from the module options\)/);
    expect(bind).not.toThrow(new RegExp(`wrong|xyz|${hunter2.slice(0, 8)}`));
  });

  it('in a key store is an error for whoever asks for the cipher', () => {
    expect(() => cipherFor({ keyStore: { location: 'a.jks' } })).toThrow(/encrypt.key-store/);
  });
});

describe('a decrypted value', () => {
  it('is used, and hidden, under any name and through placeholders', () => {
    const app = { text: 'a-${WORD}', zones: ['b', HUNTER2], labels: { open: 'c', shut: '${UNSET:${WORD}}' } };
    const configuration = withKey({ ...app, count: encrypted('4711') }, { WORD: HUNTER2 });
    expect({ ...configuration.bind(App) }).toEqual({
      text: 'a-hunter2',
      count: 4711,
      zones: ['b', 'hunter2'],
      labels: { open: 'c', shut: 'hunter2' },
    });
    const shown = configuration.effective([App]).map(({ value }) => value);
    expect(shown).toEqual(['******', 'c', '******', 'a-******', 'b,******']);
    expect(addToTree({}, configuration, [App])).toEqual({ app: { labels: { open: 'c' } } });
  });

  it('is hidden in errors', () => {
    const configuration = withKey({ count: HUNTER2, path: encrypted('/a (b)') });
    expect(() => configuration.bind(App)).toThrow(
      /^Invalid app.count "\*{6}".*\nInvalid app.path "\*{6}".*there is no file \*{6}\.$/,
    );
    expect(configuration.invalid('app.count', 'hunter2 is odd').message).not.toContain('hunter2');
  });

  it('has its placeholders filled in, and an unset one is not quoted', () => {
    const text = encrypted('a${hidden}');
    expect(withKey({ text }, { hidden: 'b' }).get('app.text')).toBe('ab');
    expect(() => withKey({ text }).get('app.text')).toThrow(
      /^(?!.*hidden).*placeholder in its decrypted text/,
    );
  });
});

it.each([`http://me:${HUNTER2}@host`, `http://${HUNTER2}@host`, `'${HUNTER2}'`, 'ENC(0a1b)'])(
  '%s is refused even with a key',
  (text) => expect(() => withKey({ text }).bind(App)).toThrow(/only a whole value.*Give the value itself/),
);

it('passes encrypted metadata on if there is no key, but not if the key is wrong', () => {
  const eureka = { instance: { metadataMap: { note: HUNTER2 } } };
  const read = (settings) => load({ eureka, encrypt: settings }).get('eureka.instance.metadata-map.note');
  expect([read({}), read(encrypt)]).toEqual([HUNTER2, 'hunter2']);
  expect(() => read({ key: 'wrong' })).toThrow(/cannot be decrypted/);
});
