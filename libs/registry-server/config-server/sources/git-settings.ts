import { Key } from '#config';

export class ProxySettings {
  @Key.text("The proxy's host.")
  host: string | undefined = undefined;

  @Key.integer("The proxy's port.", { min: 1, max: 65_535 })
  port: number | undefined = undefined;

  @Key.text('The hosts that are reached directly, joined by `|` or commas.')
  nonProxyHosts: string | undefined = undefined;

  @Key.text('The login name for the proxy.')
  username: string | undefined = undefined;

  @Key.text('The password for the proxy.', { secret: true })
  password: string | undefined = undefined;
}

/** The keys of one Git repository, below `git`, an entry of `repos` or an entry of `composite`. */
export class RepositorySettings {
  @Key.text('The repository: an `https:`, `http:`, `ssh:`, `git:` or `file:` URI, or `user@host:path`.')
  uri: string | undefined = undefined;

  @Key.text('The branch, tag or commit of a request that names none.')
  defaultLabel: string = 'main';

  @Key.boolean('Whether `master` is served if the label is `main` and there is no such branch.')
  tryMasterBranch: boolean = true;

  @Key.boolean('Whether a label that does not exist is skipped if a request names several.')
  continueOnMultipleLabelFailure: boolean = false;

  @Key.list(
    "The folders that are searched besides the repository's root. They may have `{application}`, `{profile}`, `{label}` and wildcards.",
  )
  searchPaths: string[] = [];

  @Key.integer(
    'Seconds between fetches. With 0, each request waits for a fetch. Below 0, the repository is fetched only at the start.',
  )
  refreshRate: number = 0;

  @Key.integer('Seconds that a request waits for the remote, before it is answered from the last fetch.', {
    min: 0,
  })
  timeout: number = 5;

  @Key.text('A folder in which the copy of the repository is kept across restarts.')
  basedir: string | undefined = undefined;

  @Key.text('The login name for HTTP. Some hosts take a token here.', { secret: true })
  username: string | undefined = undefined;

  @Key.text('The password or token for HTTP.', { secret: true })
  password: string | undefined = undefined;

  @Key.boolean("Whether the remote's TLS certificate is accepted without a check.")
  skipSslValidation: boolean = false;

  @Key.objects('The proxies for remotes, under the names `http` and `https`.', ProxySettings)
  proxy: Record<string, ProxySettings> = {};

  @Key.text('The text of a private key for SSH.', { secret: true })
  privateKey: string | undefined = undefined;

  @Key.text('The passphrase of the private key.', { secret: true })
  passphrase: string | undefined = undefined;

  @Key.text("The remote's public SSH key, in base64. No other key is then accepted.")
  hostKey: string | undefined = undefined;

  @Key.text('The type of `host-key`, such as `ssh-ed25519`.')
  hostKeyAlgorithm: string | undefined = undefined;

  @Key.text("A file to use in place of the user's `known_hosts`.")
  knownHostsFile: string | undefined = undefined;

  @Key.boolean('Whether a remote with an unknown SSH key is refused.')
  strictHostKeyChecking: boolean = true;

  @Key.text("SSH's methods of authentication, in the order in which they are tried.")
  preferredAuthentications: string | undefined = undefined;

  @Key.boolean("Whether the user's and the machine's SSH configuration files are ignored.")
  ignoreLocalSshSettings: boolean = false;

  @Key.boolean('Always on: the repository is cloned at the start, in the background.')
  cloneOnStart: boolean = true;

  @Key.boolean('Always on: the copy follows the remote, through force pushes too.')
  forcePull: boolean = true;

  @Key.boolean('Always on: a branch that the remote has deleted is removed.')
  deleteUntrackedBranches: boolean = true;

  @Key.boolean('Always off: submodules are not fetched, and `true` makes the source answer 503.')
  cloneSubmodules: boolean = false;
}

export class PatternSettings extends RepositorySettings {
  @Key.list('The requests that this repository answers, as `application/profile`. By default its name.')
  pattern: string[] = [];
}

export class GitSettings extends RepositorySettings {
  @Key.objects('Repositories that answer for some applications in place of `uri`.', PatternSettings, {
    takesText: true,
  })
  repos: Record<string, PatternSettings> = {};

  @Key.integer('If profiles choose both a folder and a repository, the one with the lower number wins.')
  order: number | undefined = undefined;
}
