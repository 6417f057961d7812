// Uses two parts of @nestjs/terminus that it does not document:
// - Its health checks answer 503 once its `beforeApplicationShutdown` hook has run. Nest calls that hook only after
//   Muster's drain, which is too late to steer a proxy away, and Terminus has no public way to fail the checks sooner.
// - The object with that hook keeps `gracefulShutdownTimeoutMs` in a field. Terminus does not export its options' token.
// Terminus is recognised by the name of its module class, so that an app without Terminus need not install it.
import type { BeforeApplicationShutdown } from '@nestjs/common';
import { type Log, PrivatePart } from '#common';

export const TERMINUS_MODULE = 'TerminusModule';

const SHUTDOWN_HOOK = new PrivatePart(
  'Terminus',
  'its beforeApplicationShutdown hook',
  "Terminus's health checks no longer answer 503 while a stopping app drains.",
);
const OPTIONS = new PrivatePart(
  'Terminus',
  'the field that holds gracefulShutdownTimeoutMs',
  'A stopping app now keeps its port open until Nest closes it, so calls that begin after the drain may be cut.',
);

interface TerminusHook extends BeforeApplicationShutdown {
  readonly options?: { readonly gracefulShutdownTimeoutMs?: number };
  /** Terminus 11.0 keeps the setting here. Later versions keep it in `options`. */
  readonly gracefulShutdownTimeoutMs?: number;
}

/** What Terminus does when the app stops. */
export class TerminusShutdown {
  /** How long Terminus keeps the app serving after SIGTERM, or `undefined` if that setting cannot be read. */
  readonly waitMs: number | undefined;

  constructor(
    /** The objects in an app's `TerminusModule` that have a `beforeApplicationShutdown` method. */
    private readonly hooks: readonly TerminusHook[],
    log: Log,
  ) {
    const waits = hooks.map(waitMsOf).filter((ms) => ms !== undefined);
    const isReadable =
      SHUTDOWN_HOOK.check(hooks.length > 0, log) && OPTIONS.check(waits.length === hooks.length, log);
    this.waitMs = isReadable ? Math.max(...waits) : undefined;
  }

  /** Makes Terminus's health checks answer 503 from now on. Its hook waits only when it is given the signal SIGTERM. */
  async failHealthChecks(): Promise<void> {
    for (const hook of this.hooks) await hook.beforeApplicationShutdown();
  }
}

/** Returns how long `hook` waits after SIGTERM, or `undefined` if it may wait but its setting cannot be found. */
function waitMsOf(hook: TerminusHook): number | undefined {
  if (hook.options) return hook.options.gracefulShutdownTimeoutMs ?? 0;
  // Terminus 11 has a second hook that only fails the health checks. That hook has no parameter for the signal.
  const takesSignal = hook.beforeApplicationShutdown.length > 0;
  return hook.gracefulShutdownTimeoutMs ?? (takesSignal ? undefined : 0);
}
