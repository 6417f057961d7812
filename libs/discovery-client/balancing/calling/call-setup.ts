import type { AttemptHook } from './attempt-hook.js';

/**
 * What calls by name need from the start-up of the app: its hooks, and the first fetch of the registry. Neither can be
 * injected, because a hook may itself depend on a client that calls by name. So the client's lifecycle supplies both
 * through `start`, once Nest has created every provider.
 */
export class CallSetup {
  /** The app's hooks, in the order in which they run. The list is empty until `start` is called. */
  hooks: readonly AttemptHook[] = [];
  /** Starts the first fetch of the registry if need be, and waits for it. It is set from `start` until that fetch ends. */
  firstFetch: (() => Promise<void>) | undefined;

  /** From now on calls run `hooks`, and wait for `firstFetch` until it has resolved once. */
  start(hooks: readonly AttemptHook[], firstFetch: () => Promise<void>): void {
    if (hooks.some((hook) => typeof hook?.beforeAttempt !== 'function'))
      throw new TypeError(
        'An AttemptHook must be an object with a method beforeAttempt(), or an array of those.',
      );
    this.hooks = hooks;
    this.firstFetch = async () => {
      await firstFetch();
      this.firstFetch = undefined;
    };
  }
}
