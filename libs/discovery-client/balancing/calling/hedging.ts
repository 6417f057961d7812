import { AsyncResource } from 'node:async_hooks';
import type { ServiceInstance } from '#eureka-client';
import { Attempt, type Ending, type Job, type ServiceState } from './attempt.js';

/**
 * Makes an attempt, and one backup beside it once it is overdue. The first answer wins, unless it only says to try
 * elsewhere. `chooseBackup` gives nothing when the call may not have one now.
 */
export function hedged<T>(
  job: Job<T>,
  first: ServiceInstance,
  chooseBackup: (stalled: readonly ServiceInstance[]) => ServiceInstance | undefined,
): Promise<Ending<T>> {
  const { call, state } = job;
  // One timer starts the backups of all calls, and a hook must not see another request's context.
  const context = new AsyncResource('HedgedCall');
  return new Promise((resolve, reject) => {
    // Oldest first.
    let running: Attempt<T>[] = [];
    const onOverdue = (stalled: readonly ServiceInstance[]): void => {
      const backup = running.length === 1 ? chooseBackup(stalled) : undefined;
      if (backup) context.runInAsyncScope(start, undefined, backup);
    };
    const onEnd = (attempt: Attempt<T>, ending: Ending<T>): void => {
      const [oldest] = running;
      const hasLost = !running.includes(attempt);
      running = running.filter((other) => other !== attempt);
      if (hasLost || (running.length > 0 && !isFinal(ending, state))) {
        if ('result' in ending) call.discard?.(ending.result);
        return;
      }
      if (running.length > 0 && attempt === oldest)
        state.times.recordFutileBackup(attempt.elapsedMs, state.clock.monotonicMs());
      for (const other of running.splice(0)) other.cancel();
      resolve(ending);
    };
    const start = (instance: ServiceInstance): void => {
      const attempt = new Attempt(job, instance, onOverdue);
      running.push(attempt);
      attempt
        .run()
        .then((ending) => onEnd(attempt, ending))
        .catch(reject);
    };
    start(first);
  });
}

function isFinal<T>(ending: Ending<T>, { policy }: ServiceState): boolean {
  if (!('result' in ending)) return false;
  const status = ending.answer?.status ?? 0;
  return status !== 429 && !policy.retry.statuses.includes(status);
}
