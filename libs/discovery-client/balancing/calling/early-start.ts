/** Lets a call that a host makes in `onModuleInit` bring the first fetch of the registry forward. */
export class EarlyStart {
  /** Set only while there is something to wait for. */
  run: (() => Promise<void>) | undefined;
}
