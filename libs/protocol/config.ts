// The messages of a Spring Cloud Config Server, and what Muster adds so that a client can follow its answer.

/** What a client asks a Config Server for. A `/` in a name or label is written as itself here, and as `(_)` in a URL. */
export interface ConfigQuery {
  /** One application name, or several joined by commas. */
  readonly name: string;
  /** One profile, or several joined by commas, of which a later one overrides an earlier one. */
  readonly profiles: string;
  /** A branch, tag or subfolder. Without one, the server uses its default. */
  readonly label?: string;
}

/** One document of a file, with flat keys such as `list[0]`, and with its placeholders left for the client. */
export interface ConfigPropertySource {
  readonly name: string;
  readonly source: Readonly<Record<string, unknown>>;
}

/** A Config Server's answer to a `ConfigQuery`. The first property source that has a key decides its value. */
export interface ConfigEnvironment {
  readonly name: string;
  readonly profiles: readonly string[];
  readonly label: string | null;
  readonly version: string | null;
  readonly state: string | null;
  readonly propertySources: readonly ConfigPropertySource[];
}

/**
 * A header on Muster's answers to a `ConfigQuery`. Its value changes when the answer's keys or values do, and is the
 * same on every node that has the same files. It also says that the same URL, asked with `Accept: text/event-stream`,
 * gives a stream of `CONFIG_EVENT`s.
 */
export const CONFIG_DIGEST_HEADER = 'x-muster-config-digest';

/**
 * The event that tells a follower the digest of the current answer, as `{"digest":"…"}`. It is sent when the stream
 * opens and whenever the digest changes, so a client that was away misses nothing.
 */
export const CONFIG_EVENT = 'config';

/** How often a stream of `CONFIG_EVENT`s has a `ping` event. A client reconnects after three intervals of silence. */
export const CONFIG_PING_MS = 15_000;

/**
 * The `Cache-Control` of a request that follows a `CONFIG_EVENT`. The server then answers from the commit that it
 * announced, and does not fetch from Git first.
 */
export const ANNOUNCED_IS_ENOUGH = 'max-stale';
