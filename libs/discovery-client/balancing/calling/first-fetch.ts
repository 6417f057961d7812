/** Lets a call that comes before the first fetch of the registry has ended wait for it, instead of failing. */
export class FirstFetch {
  /** Starts the fetch if need be. Set only while there is something to wait for. */
  wait: (() => Promise<void>) | undefined;
}
