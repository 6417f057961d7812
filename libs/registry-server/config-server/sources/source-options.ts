// The options of `RegistryServerModule` that name the sources of a Config Server. options-drift.ts checks them
// against the settings classes.

export interface ConfigFolderOptions {
  /** The folders to serve, of which a later one overrides an earlier one. Default: none. */
  searchLocations?: readonly string[];
  /** Whether a subfolder that is named after the label overrides its folder. Default: `true`. */
  addLabelLocations?: boolean;
  /** Whether the last of several labels overrides the others. Default: `true`. */
  lastLabelWins?: boolean;
  /** The label of a request that names none. Default: `master` for a folder. */
  defaultLabel?: string;
  /** A text that answers give as their `version`. Default: none. */
  version?: string | undefined;
  /** Always on: a broken file is never left out of an answer. Default: `true`. */
  failOnError?: boolean;
  /** If profiles choose both a folder and a repository, the one with the lower number wins. Default: none. */
  order?: number | undefined;
}

export interface GitProxyOptions {
  /** The proxy's host. Default: none. */
  host?: string | undefined;
  /** The proxy's port. Default: none. */
  port?: number | undefined;
  /** The hosts that are reached directly, joined by `|` or commas. Default: none. */
  nonProxyHosts?: string | undefined;
  /** The login name for the proxy. Default: none. */
  username?: string | undefined;
  /** The password for the proxy. Default: none. */
  password?: string | undefined;
}

export interface GitRepositoryOptions {
  /** An `https:`, `http:`, `ssh:`, `git:` or `file:` URI, or `user@host:path`. Default: none. */
  uri?: string | undefined;
  /** The branch, tag or commit of a request that names none. Default: `main`. */
  defaultLabel?: string;
  /** Whether `master` is served if the label is `main` and there is no such branch. Default: `true`. */
  tryMasterBranch?: boolean;
  /** Whether a label that does not exist is skipped if a request names several. Default: `false`. */
  continueOnMultipleLabelFailure?: boolean;
  /** The folders that are searched besides the repository's root. Default: none. */
  searchPaths?: readonly string[];
  /** Seconds between fetches. With 0 each request waits for one, and below 0 there is only the first. Default: `0`. */
  refreshRate?: number;
  /** Seconds that a request waits for the remote, before it is answered from the last fetch. Default: `5`. */
  timeout?: number;
  /** A folder in which the copy of the repository is kept across restarts. Default: none. */
  basedir?: string | undefined;
  /** The login name for HTTP. Default: none. */
  username?: string | undefined;
  /** The password or token for HTTP. Default: none. */
  password?: string | undefined;
  /** Whether the remote's TLS certificate is accepted without a check. Default: `false`. */
  skipSslValidation?: boolean;
  /** The proxies for remotes, under the names `http` and `https`. Default: none. */
  proxy?: Record<string, GitProxyOptions>;
  /** The text of a private key for SSH. Default: none. */
  privateKey?: string | undefined;
  /** The passphrase of the private key. Default: none. */
  passphrase?: string | undefined;
  /** The remote's public SSH key, in base64. No other key is then accepted. Default: none. */
  hostKey?: string | undefined;
  /** The type of `hostKey`, such as `ssh-ed25519`. Default: none. */
  hostKeyAlgorithm?: string | undefined;
  /** A file to use in place of the user's `known_hosts`. Default: none. */
  knownHostsFile?: string | undefined;
  /** Whether a remote with an unknown SSH key is refused. Default: `true`. */
  strictHostKeyChecking?: boolean;
  /** SSH's methods of authentication, in the order in which they are tried. Default: none. */
  preferredAuthentications?: string | undefined;
  /** Whether the user's and the machine's SSH configuration files are ignored. Default: `false`. */
  ignoreLocalSshSettings?: boolean;
  /** Always on: the repository is cloned at the start, in the background. Default: `true`. */
  cloneOnStart?: boolean;
  /** Always on: the copy follows the remote, through force pushes too. Default: `true`. */
  forcePull?: boolean;
  /** Always on: a branch that the remote has deleted is removed. Default: `true`. */
  deleteUntrackedBranches?: boolean;
  /** Always off: submodules are not fetched, and `true` makes the source answer 503. Default: `false`. */
  cloneSubmodules?: boolean;
}

export interface GitPatternOptions extends GitRepositoryOptions {
  /** The requests that this repository answers, as `application/profile`. By default its name. */
  pattern?: readonly string[];
}

export interface ConfigGitOptions extends GitRepositoryOptions {
  /** Repositories that answer for some applications in place of `uri`. Default: none. */
  repos?: Record<string, GitPatternOptions>;
  /** If profiles choose both a folder and a repository, the one with the lower number wins. Default: none. */
  order?: number | undefined;
}

export interface ConfigCompositeOptions extends ConfigGitOptions, ConfigFolderOptions {
  /** `git` or `native`. The other options of an entry are those of that type. Default: none. */
  type?: string | undefined;
}

export interface ConfigSourceOptions {
  /** Whether configuration is served once a source is set. Default: `true`. */
  enabled?: boolean;
  /** Serves configuration from folders. */
  native?: ConfigFolderOptions;
  /** Serves configuration from a Git repository. */
  git?: ConfigGitOptions;
  /** Several sources, of which an earlier one overrides a later one. Default: none. */
  composite?: readonly ConfigCompositeOptions[];
  /** The label of a request that names none. It overrides that of each source, but not those of `repos`. Default: none. */
  defaultLabel?: string | undefined;
  /** Whether every source must answer. Otherwise one that lacks the label or has nothing to serve is skipped. Default: `true`. */
  failOnCompositeError?: boolean;
}
