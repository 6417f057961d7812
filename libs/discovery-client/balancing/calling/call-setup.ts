import type { AttemptHook } from './attempt-hook.js';

/**
 * What calls to other services need from the start-up of the app: its `AttemptHook`s, and the first fetch of the
 * registry. Neither can be injected, because a hook may itself depend on a client that makes such calls. So
 * `ClientLifecycle` supplies both through `start`, once Nest has created every provider.
 */
export class CallSetup {
  private appHooks: readonly AttemptHook[] = [];
  private pendingFetch: (() => Promise<void>) | undefined;

  /** The app's hooks, in the order in which they run. The list is empty until `start` is called. */
  get hooks(): readonly AttemptHook[] {
    return this.appHooks;
  }

  /** Whether a call must wait for `firstFetch` before it chooses an instance. That holds from `start` until the fetch ends. */
  get isAwaitingFirstFetch(): boolean {
    return this.pendingFetch !== undefined;
  }

  /** From now on calls run `hooks`, and wait for `firstFetch` until it has resolved once. */
  start(hooks: readonly AttemptHook[], firstFetch: () => Promise<void>): void {
    if (hooks.some((hook) => typeof hook?.beforeAttempt !== 'function'))
      throw new TypeError(
        'An AttemptHook must be an object with a method beforeAttempt(), or an array of those.',
      );
    this.appHooks = hooks;
    this.pendingFetch = firstFetch;
  }

  /** Starts the first fetch of the registry if it has not begun, and resolves when it has ended. */
  async firstFetch(): Promise<void> {
    await this.pendingFetch?.();
    this.pendingFetch = undefined;
  }
}
