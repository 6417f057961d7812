import type { Instance } from '#protocol';

/** One endpoint of a Service, or one address that stands for all of them, as it would be listed. */
export interface Candidate {
  /** Whether it should get calls. One that should not is listed only to keep an operator's drain. */
  readonly isReady: boolean;
  /** The instance, with the status `UP`, no `sid`, and all of its times at 0. Each read builds it, so compare `digest`. */
  readonly instance: Instance;
  /** A short digest of `instance`, which is the same on every node. */
  readonly digest: string;
  /** The addresses of the endpoint in all IP families, and all its ports. They recognise a pod's own registration. */
  readonly addresses: readonly string[];
  readonly ports: readonly number[];
  /** The host and port at which `instance` is called. Reading them does not build it. */
  readonly host: string;
  readonly port: number;
  /** Whether it is a pod whose labels this node has not read, so that `instance` has none. */
  readonly lacksLabels: boolean;
}

/** What a Service asks to have listed. */
export interface Listing {
  /** The application's name in upper case. It is `undefined` if the Service asks for a name that is not valid. */
  readonly app: string | undefined;
  /** The candidates by instance id. A pod that is being deleted has none. There are none if there is a `problem`. */
  readonly candidates: ReadonlyMap<string, Candidate>;
  /** Why the Service cannot be listed as it is written, as a sentence with the remedy. */
  readonly problem: string | undefined;
  /**
   * Returns true if the instance with this id, which was listed earlier, still leads to a ready endpoint. It answers
   * also if there is a `problem`, so that a mistyped annotation does not take a running service out of the registry.
   */
  isServing(id: string): boolean;
}
