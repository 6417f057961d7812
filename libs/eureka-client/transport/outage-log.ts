import type { Log } from '#common';
import { RegistryError } from './registry-error.js';

/** Says once that the registry cannot be used, however many tasks keep failing, and once that it can again. */
export class OutageLog {
  private readonly failing = new Map<string, Error>();
  private readonly told = new Set<string>();
  private readonly excused = new Set<string>();

  constructor(private readonly log: Log) {}

  /** Why `task` failed, until it succeeds. */
  errorOf(task: string): Error | undefined {
    return this.failing.get(task);
  }

  /** The next run of `task` may fail without a word. */
  excuseOnce(task: string): void {
    this.excused.add(task);
  }

  report(task: string, error: Error | undefined): void {
    const isExcused = this.excused.delete(task);
    if (!error) {
      if (!this.failing.delete(task) || this.failing.size > 0 || this.told.size === 0) return;
      this.told.clear();
      this.log.log('The registry can be used again.');
      return;
    }
    this.failing.set(task, error);
    const kind = error instanceof RegistryError ? error.kind : 'unreachable';
    if (isExcused || this.told.has(kind)) return;
    this.told.add(kind);
    this.log.warn(`Cannot use the registry, and will keep trying: ${error.message}`);
  }
}
