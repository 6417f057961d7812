import { describe, expect, it } from '@jest/globals';
import { loadConfiguration } from '#config';
import { Credentials, Principal } from './credentials.js';

const ACCESS = ['open', 'read', 'register', 'operate', 'withdraw', 'peer'] as const;
const granted = (principal, app?) => ACCESS.filter((access) => principal.permits(access, app));
const basic = (pair, encoding?) => `Basic ${Buffer.from(pair, encoding).toString('base64')}`;

const credentials = (security = {}, user = {}) =>
  new Credentials(
    loadConfiguration({ options: { muster: { security }, spring: { security: { user } } }, env: {} }),
  );

describe('a principal', () => {
  it.each([
    [[], ['open']],
    [['read'], ['open', 'read']],
    [['register'], ['open', 'register', 'withdraw']],
    [['operate'], ['open', 'operate', 'withdraw']],
    [['peer'], ACCESS],
  ] as const)('with the roles %j may %j', (roles, expected) => {
    expect(granted(new Principal('a', roles), 'CART')).toEqual(expected);
  });

  it('with named apps may act for their lanes too, and with a named lane only for that lane', () => {
    const names = ['cart', 'cart--lane-alice', 'CART--LANE-BOB', 'billing--lane-alice', 'cart2--lane-alice'];
    const covered = (app) => names.filter((name) => new Principal('a', ['register'], [app]).covers(name));
    expect([covered('Cart'), covered('cart--lane-alice')]).toEqual([names.slice(0, 3), [names[1]]]);
  });

  it('with named apps reads all, and writes only to those', () => {
    const principal = new Principal('a', ['read', 'register', 'operate'], ['Cart']);
    expect(granted(principal, 'cart')).toEqual(['open', 'read', 'register', 'operate', 'withdraw']);
    for (const app of ['BILLING', 'CART2', undefined])
      expect(granted(principal, app)).toEqual(['open', 'read']);
  });
});

describe('credentials', () => {
  const user = { name: 'cart', password: 'sésame', roles: ['Register'] };
  const token = { name: 'ci', token: 'abc', roles: ['read', 'operate'], apps: ['cart'] };
  const known = credentials(
    { users: [user, { ...user, name: 'euro', password: 'a€' }], tokens: [token] },
    { password: '{noop}x{noop}' },
  );

  it.each([
    [basic('user:x{noop}'), 'user'],
    [basic('cart:sésame'), 'cart'],
    [basic('cart:sésame', 'latin1'), 'cart'],
    [basic('euro:a€'), 'euro'],
    ['bEARER   abc ', 'ci'],
    [basic('euro:a€', 'latin1'), undefined],
    [basic('user:{noop}x{noop}'), undefined],
    [basic('cart:x{noop}'), undefined],
    [basic('abc'), undefined],
    ['Bearer cart:sésame', undefined],
    ['Bearer ABC', undefined],
    ['Bearer abc def', undefined],
    ['NoBearer abc', undefined],
    ['Bearer ', undefined],
    [undefined, undefined],
  ])('take %j for %s', (header, name) => {
    expect(known.authenticate(header)?.name).toBe(name);
  });

  it('give each sender the roles and apps of their entry', () => {
    expect(granted(known.authenticate(basic('user:x{noop}')))).toEqual(ACCESS);
    expect(granted(known.authenticate(basic('cart:sésame')))).toEqual(['open', 'register', 'withdraw']);
    expect(granted(known.authenticate('Bearer abc'), 'BILLING')).toEqual(['open', 'read']);
    expect(granted(known.anonymous)).toEqual(['open']);
    expect(granted(credentials({ tokens: [token], anonymousRoles: ['read'] }).anonymous)).toEqual([
      'open',
      'read',
    ]);
  });

  it('are required once there is any', () => {
    expect([credentials().required, credentials({ tokens: [token] }).required]).toEqual([false, true]);
  });

  it.each([
    [{ users: [{ ...user, name: '' }] }, /users\[0\].name.*must be set/],
    [{ users: [{ ...user, name: 'a:b' }] }, /users\[0\].name.*colon/],
    [{ users: [{ ...user, password: undefined }] }, /users\[0\].password.*must be set/],
    [{ users: [{ ...user, password: '{noop}' }] }, /users\[0\].password.*must be set/],
    [{ users: [{ ...user, password: '{SHA-256}ab' }] }, /SHA-256 hash/],
    [{ users: [{ ...user, password: '{MD5}ab' }] }, /MD5 hash/],
    [{ users: [{ ...user, password: '{argon2@SpringSecurity_v5_8}ab' }] }, /argon2 hash/],
    [{ users: [{ ...user, roles: [] }] }, /users\[0\].roles.*must list some of read, register/],
    [{ users: [{ ...user, roles: ['read', 'admin'] }] }, /users\[0\].roles.*must list some of/],
    [{ tokens: [{ ...token, token: undefined }] }, /tokens\[0\].token.*printable ASCII/],
    [{ tokens: [{ ...token, token: 'a b' }] }, /tokens\[0\].token.*printable ASCII/],
    [
      { tokens: [{ ...token, roles: ['read'] }] },
      /tokens\[0\].apps.*limits only register, operate and config/,
    ],
    [{ tokens: [{ ...token, roles: ['register', 'peer'] }] }, /tokens\[0\].apps.*cannot go with peer/],
    [{ users: [user], tokens: [token, { ...token, name: 'twin' }] }, /tokens\[1\].name.*same credentials/],
    [{ anonymousRoles: ['read'] }, /anonymous-roles.*needs a login/],
  ])('refuse %j', (security, problem) => {
    expect(() => credentials(security)).toThrow(problem);
  });

  it.each([[{ name: 'admin' }], [{ password: '' }]])("refuse Spring's user %j", (spring) => {
    expect(() => credentials({}, spring)).toThrow(/spring.security.user.password.*must be set/);
  });
});

describe('a password beyond ASCII', () => {
  const nameFor = (password, encoding) =>
    credentials({}, { name: 'olga', password }).authenticate(basic(`olga:${password}`, encoding))?.name;

  it('may come as Latin-1 only if that loses nothing', () => {
    expect([nameFor('pä', 'utf8'), nameFor('pä', 'latin1')]).toEqual(['olga', 'olga']);
    expect([nameFor('pš', 'utf8'), nameFor('pš', 'latin1')]).toEqual(['olga', undefined]);
  });

  it('needs no apps beside a role that only reads', () => {
    const users = [{ name: 'a', password: 'ä', roles: ['read'] }];
    expect(credentials({ users }).authenticate(basic('a:ä'))?.name).toBe('a');
  });
});
