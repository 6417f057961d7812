import { Key, Settings } from '#config';

export const ROLES = ['read', 'register', 'operate', 'peer', 'config'] as const;

export type Role = (typeof ROLES)[number];

class GrantSettings {
  @Key.text('Who this is, for the log. For a user it is also the login name.')
  name: string | undefined = undefined;

  @Key.list('Any of `read`, `register`, `operate`, `peer` and `config`.')
  roles: string[] = [];

  @Key.list(
    'The only applications that `register` and `operate` may write to, and whose files `config` may read. By default all.',
  )
  apps: string[] = [];
}

export class UserSettings extends GrantSettings {
  @Key.text('The password for Basic authentication.', { secret: true })
  password: string | undefined = undefined;
}

export class TokenSettings extends GrantSettings {
  @Key.text('What the caller sends after `Authorization: Bearer`.', { secret: true })
  token: string | undefined = undefined;
}

@Settings('muster.security')
export class SecuritySettings {
  @Key.objects('Users with roles. Any user or token turns login on.', UserSettings)
  users: UserSettings[] = [];

  @Key.objects('Bearer tokens with roles.', TokenSettings)
  tokens: TokenSettings[] = [];

  @Key.list('The roles of a request that has no credentials. The dashboard still asks for the login.')
  anonymousRoles: string[] = [];
}

/**
 * Returns one list of application names for each user or token whose `register` role is limited to certain
 * applications.
 */
export function limitedLogins({ users, tokens }: SecuritySettings): string[][] {
  return [...users, ...tokens]
    .filter(({ roles, apps }) => apps.length > 0 && roles.some((role) => role.toLowerCase() === 'register'))
    .map(({ apps }) => apps);
}

@Settings('spring.security.user')
export class SpringUserSettings {
  @Key.text('The name of a user who may do everything. `user` if only the password is set.')
  name: string | undefined = undefined;

  @Key.text("That user's password. Setting it turns login on.", { secret: true })
  password: string | undefined = undefined;
}
