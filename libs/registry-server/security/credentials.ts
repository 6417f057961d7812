import { hash, timingSafeEqual } from 'node:crypto';
import type { Configuration } from '#config';
import { withoutLane } from '#protocol';
import type { Rights } from '../http/request-context.js';
import type { Access } from '../http/route.decorators.js';
import {
  type Role,
  ROLES,
  SecuritySettings,
  SpringUserSettings,
  type TokenSettings,
  type UserSettings,
} from '../settings/security-settings.js';

/** The sender of a request, and what they may do. */
export class Principal implements Rights {
  readonly apps: ReadonlySet<string> | undefined;

  constructor(
    /** The name of the user or token. It is `undefined` for a request with no credentials. */
    readonly name: string | undefined,
    private readonly roles: readonly Role[],
    apps: readonly string[] = [],
  ) {
    this.apps = apps.length > 0 ? new Set(apps.map((app) => app.toUpperCase())) : undefined;
  }

  permits(access: Access, app?: string): boolean {
    // Configuration holds secrets, so no other role includes it. Its routes apply the limit to some applications.
    if (access === 'config') return this.roles.includes(access);
    // The peer role permits everything else, since a peer could make any change through replication anyway.
    if (access === 'open' || this.roles.includes('peer')) return true;
    if (access === 'withdraw') return this.permits('register', app) || this.permits('operate', app);
    if (!this.roles.includes(access)) return false;
    if (access === 'read' || !this.apps) return true;
    return app !== undefined && this.covers(app);
  }

  /** Whether the sender may act for an application. The right to act for a service includes its lanes. */
  covers(app: string): boolean {
    const name = app.toUpperCase();
    return !this.apps || this.apps.has(name) || this.apps.has(withoutLane(name));
  }
}

const ANONYMOUS_KEY = 'muster.security.anonymous-roles';
const AUTHORIZATION = /^(basic|bearer) +(\S+) *$/i;
const SPRING_ENCODING = /^\{(noop|bcrypt|pbkdf2|scrypt|argon2|sha256|SHA-\d+|MD[45]|ldap)(@[^}]*)?\}/;

interface Credential {
  readonly scheme: 'basic' | 'bearer';
  readonly digest: Buffer;
  readonly principal: Principal;
}

/** The configured users and tokens. Only digests are kept, and every check compares them all in constant time. */
export class Credentials {
  /** What a request with no credentials may do. */
  readonly anonymous: Principal;
  private readonly known: Credential[] = [];

  /** Throws for a user or token that could never log in, or whose limit to some applications would have no effect. */
  constructor(private readonly configuration: Configuration) {
    const spring = configuration.bind(SpringUserSettings);
    if (spring.name !== undefined || configuration.isSet('spring.security.user.password')) {
      this.addUser('spring.security.user', new Principal(spring.name ?? 'user', ROLES), spring.password);
    }
    const { users, tokens, anonymousRoles } = configuration.bind(SecuritySettings);
    for (const [index, user] of users.entries()) {
      const key = `muster.security.users[${index}]`;
      this.addUser(key, this.principalOf(key, user), user.password);
    }
    for (const [index, entry] of tokens.entries()) {
      const key = `muster.security.tokens[${index}]`;
      if (!/^[!-~]+$/.test(entry.token ?? ''))
        throw this.invalid(key, 'token', 'it must be printable ASCII with no space');
      this.add(key, 'bearer', Buffer.from(entry.token ?? ''), this.principalOf(key, entry));
    }
    const roles = anonymousRoles.length > 0 ? this.rolesOf(ANONYMOUS_KEY, anonymousRoles) : [];
    if (roles.some((role) => role !== 'config') && !this.required) {
      throw configuration.invalid(
        ANONYMOUS_KEY,
        'it needs a login beside it: set spring.security.user.password, or remove it for an open registry',
      );
    }
    this.anonymous = new Principal(undefined, roles);
  }

  get required(): boolean {
    return this.known.length > 0;
  }

  /** Whether any user or token has the role. */
  grants(role: Role): boolean {
    return this.known.some(({ principal }) => principal.permits(role));
  }

  authenticate(header: string | undefined): Principal | undefined {
    const [, name, secret] = AUTHORIZATION.exec(header ?? '') ?? [];
    if (!name || !secret) return undefined;
    const scheme = name.toLowerCase();
    const digest = digestOf(Buffer.from(secret, scheme === 'basic' ? 'base64' : 'latin1'));
    let found: Principal | undefined;
    for (const known of this.known) {
      if (timingSafeEqual(known.digest, digest) && known.scheme === scheme) found = known.principal;
    }
    return found;
  }

  private addUser(key: string, principal: Principal, given: string | undefined): void {
    const encoding = SPRING_ENCODING.exec(given ?? '')?.[1];
    if (encoding && encoding !== 'noop') {
      throw this.invalid(key, 'password', `it is a ${encoding} hash, and Muster needs the password itself`);
    }
    const password = given?.replace(SPRING_ENCODING, '');
    if (!password) throw this.invalid(key, 'password', 'it must be set, or nobody could log in as this user');
    if (principal.name?.includes(':')) throw this.invalid(key, 'name', 'it cannot contain a colon');
    const pair = `${principal.name}:${password}`;
    this.add(key, 'basic', Buffer.from(pair), principal);
    // Spring's clients encode the name and password in Latin-1 and most others in UTF-8, so both forms are accepted.
    const latin1 = Buffer.from(pair, 'latin1');
    if (latin1.toString('latin1') === pair && latin1.length < Buffer.byteLength(pair)) {
      this.add(key, 'basic', latin1, principal);
    }
  }

  private add(key: string, scheme: Credential['scheme'], secret: Buffer, principal: Principal): void {
    const digest = digestOf(secret);
    if (this.known.some((known) => known.digest.equals(digest))) {
      throw this.invalid(key, 'name', 'an earlier entry has the same credentials');
    }
    this.known.push({ scheme, digest, principal });
  }

  private principalOf(key: string, { name, roles: given, apps }: UserSettings | TokenSettings): Principal {
    if (!name) throw this.invalid(key, 'name', 'it must be set');
    const roles = this.rolesOf(`${key}.roles`, given);
    const limitable = !roles.includes('peer') && roles.some((role) => role !== 'read');
    if (apps.length > 0 && !limitable) {
      throw this.invalid(key, 'apps', 'it limits only register, operate and config, and cannot go with peer');
    }
    return new Principal(name, roles, apps);
  }

  private rolesOf(key: string, given: readonly string[]): Role[] {
    const roles = given.map((role) => role.toLowerCase() as Role);
    if (roles.length > 0 && roles.every((role) => ROLES.includes(role))) return roles;
    throw this.configuration.invalid(key, `it must list some of ${ROLES.join(', ')}`);
  }

  private invalid(key: string, field: string, problem: string): Error {
    return this.configuration.invalid(`${key}.${field}`, problem);
  }
}

function digestOf(secret: Buffer): Buffer {
  return hash('sha256', secret, 'buffer');
}
