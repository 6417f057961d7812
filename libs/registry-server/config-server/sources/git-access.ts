// Tells `git` how to reach a remote. Everything is passed in variables, which other users cannot read as they can a
// command line. Git runs its credential helper and `ssh` through `sh`, so those two commands are fixed texts that
// only refer to variables.
import { writeFile } from 'node:fs/promises';
import { devNull } from 'node:os';
import { join, resolve } from 'node:path';
import type { Remote } from './git-remote.js';
import type { RepositorySettings } from './git-settings.js';
import { matchesWildcards } from './path-patterns.js';

/** Git's variables that belong to the user's own setup. The others could name another repository, or trace a login. */
const KEPT_VARIABLES = /^GIT_(SSL_|PROXY_|SSH|EXEC_PATH$|CONFIG_(GLOBAL|SYSTEM|NOSYSTEM|COUNT|KEY_|VALUE_))/;
const LOGIN_HELPER =
  '!f() { test "$1" != get || printf "username=%s\\npassword=%s\\n" "$MUSTER_GIT_USERNAME" "$MUSTER_GIT_PASSWORD"; }; f';
const PASSPHRASE_HELPER = '#!/bin/sh\nprintf "%s\\n" "$MUSTER_SSH_PASSPHRASE"\n';

type GitConfig = (readonly [key: string, value: string])[];

const ALWAYS: GitConfig = [
  ['core.hooksPath', devNull],
  ['core.fsmonitor', 'false'],
  ['credential.interactive', 'false'],
  ['fetch.unpackLimit', '1'],
  // Cleaning up in the background would leave a process that nobody owns.
  ['gc.autoDetach', 'false'],
  ['maintenance.autoDetach', 'false'],
  // If the registry is killed, this ends a `git` that it leaves waiting for a remote.
  ['http.lowSpeedLimit', '1'],
  ['http.lowSpeedTime', '600'],
];

/** Returns the variables for a `git` that only reads the copy. */
export function localEnvironment(config: GitConfig = []): NodeJS.ProcessEnv {
  const env = Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !name.startsWith('GIT_') || KEPT_VARIABLES.test(name)),
  );
  let count = Number(env.GIT_CONFIG_COUNT) || 0;
  for (const [key, value] of [...ALWAYS, ...config]) {
    env[`GIT_CONFIG_KEY_${count}`] = key;
    env[`GIT_CONFIG_VALUE_${count++}`] = value;
  }
  return {
    ...env,
    GIT_CONFIG_COUNT: String(count),
    GIT_ALLOW_PROTOCOL: 'http:https:ssh:git:file',
    GIT_TERMINAL_PROMPT: '0',
    GIT_ASKPASS: '',
    SSH_ASKPASS_REQUIRE: 'never',
    LC_ALL: 'C',
  };
}

/** Returns the variables for a `git` that talks to the remote. Files for `ssh` are written to `privateFolder`. */
export async function remoteEnvironment(
  remote: Remote,
  settings: RepositorySettings,
  privateFolder: () => Promise<string>,
): Promise<NodeJS.ProcessEnv> {
  if (remote.protocol === 'ssh')
    return { ...localEnvironment(), ...(await sshVariables(settings, privateFolder)) };
  if (!remote.protocol.startsWith('http')) return localEnvironment();
  const url = new URL(remote.url);
  const config = proxyConfig(url, settings);
  // The empty value drops the user's own helpers, which would store the login. Ours answers for this host only, so
  // that a redirect cannot take the login elsewhere.
  if (remote.login) config.push(['credential.helper', ''], [`credential.${url.origin}.helper`, LOGIN_HELPER]);
  return {
    ...localEnvironment(config),
    ...(settings.skipSslValidation && { GIT_SSL_NO_VERIFY: '1' }),
    MUSTER_GIT_USERNAME: remote.login?.username,
    MUSTER_GIT_PASSWORD: remote.login?.password,
  };
}

/** As in Spring, a proxy that is set for only one of `http` and `https` is used for both. */
function proxyConfig(url: URL, { proxy }: RepositorySettings): GitConfig {
  const entries = Object.entries(proxy);
  const chosen = (entries.find(([scheme]) => `${scheme.toLowerCase()}:` === url.protocol) ?? entries[0])?.[1];
  if (chosen === undefined) return [];
  const { host, port, username, password = '', nonProxyHosts = '' } = chosen;
  const isDirect = nonProxyHosts
    .split(/[|,]/)
    .some((each) => matchesWildcards(each.trim().toLowerCase(), url.hostname));
  const login = username ? `${encodeURIComponent(username)}:${encodeURIComponent(password)}@` : '';
  return [['http.proxy', isDirect ? '' : `http://${login}${host}:${port ?? 80}`]];
}

async function sshVariables(
  settings: RepositorySettings,
  privateFolder: () => Promise<string>,
): Promise<NodeJS.ProcessEnv> {
  const { privateKey, passphrase, hostKey, knownHostsFile, strictHostKeyChecking, preferredAuthentications } =
    settings;
  const env: NodeJS.ProcessEnv = {};
  const options: string[] = [];
  const write = async (name: string, content: string, mode: number = 0o600): Promise<string> => {
    const path = join(await privateFolder(), name);
    await writeFile(path, content, { mode });
    return path;
  };
  const useKnownHosts = (path: string): void => {
    env.MUSTER_SSH_KNOWN_HOSTS = `UserKnownHostsFile="${path.replaceAll('%', '%%')}"`;
    options.push('-o "$MUSTER_SSH_KNOWN_HOSTS" -o GlobalKnownHostsFile=/dev/null -o UpdateHostKeys=no');
  };

  if (settings.ignoreLocalSshSettings) options.push('-F /dev/null');
  if (privateKey) {
    // A key that has been through a variable or a properties file often has `\n` for its line breaks, or is indented.
    const lines = privateKey.trim().split(/\\n|\r?\n/);
    env.MUSTER_SSH_KEY = await write('key', `${lines.map((line) => line.trim()).join('\n')}\n`);
    options.push('-i "$MUSTER_SSH_KEY" -o IdentitiesOnly=yes');
  }
  if (passphrase) {
    env.SSH_ASKPASS = await write('passphrase-helper', PASSPHRASE_HELPER, 0o700);
    env.SSH_ASKPASS_REQUIRE = 'force';
    env.MUSTER_SSH_PASSPHRASE = passphrase;
    options.push(
      '-o PasswordAuthentication=no -o KbdInteractiveAuthentication=no -o NumberOfPasswordPrompts=1',
    );
  }
  if (preferredAuthentications) {
    env.MUSTER_SSH_METHODS = `PreferredAuthentications=${preferredAuthentications.replace(/\s/g, '')}`;
    options.push('-o "$MUSTER_SSH_METHODS"');
  }
  if (!strictHostKeyChecking) {
    useKnownHosts('/dev/null');
  } else if (hostKey) {
    useKnownHosts(
      await write('known-hosts', `remote ${settings.hostKeyAlgorithm} ${hostKey.replace(/\s/g, '')}\n`),
    );
    options.push('-o HostKeyAlias=remote -o CheckHostIP=no');
  } else if (knownHostsFile) {
    useKnownHosts(resolve(knownHostsFile));
  }
  // Without any of these settings, the user's own choice of an `ssh` command stays in force.
  if (options.length === 0) return {};
  options.push(`-o StrictHostKeyChecking=${strictHostKeyChecking ? 'yes' : 'no'}`);
  return { ...env, GIT_SSH_COMMAND: `ssh ${options.join(' ')}`, GIT_SSH_VARIANT: 'ssh' };
}
