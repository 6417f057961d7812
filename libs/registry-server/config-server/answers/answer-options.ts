// The options of `RegistryServerModule` that shape a Config Server's answers. options-drift.ts checks them against the
// settings classes.

export interface ConfigAnswerOptions {
  /** Values that every application gets, above those of its files. Default: none. */
  overrides?: Record<string, string>;
  /** Whether a request that matches no file gets an empty answer. If not, it gets 404. Default: `true`. */
  acceptEmpty?: boolean;
  /** Whether a plain file is looked for in the last search location first. Default: `false`. */
  reverseLocationOrder?: boolean;
  /** Whether the `.yml` form of a file that is only a list or a text is that list or text. Default: `true`. */
  stripDocumentFromYaml?: boolean;
  /** How `{cipher}` values in served files are treated. */
  encrypt?: {
    /** Whether the server decrypts `{cipher}` values. If not, it leaves them to its clients. Default: `true`. */
    enabled?: boolean;
    /** Whether they are also decrypted in YAML, JSON and properties files that are served whole. Default: `false`. */
    plainTextEncrypt?: boolean;
    /** Whether a value that cannot be decrypted is served as `invalid.<key>`. Default: `true`. */
    prefixInvalidProperties?: boolean;
  };
}
