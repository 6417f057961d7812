import { SourceUnavailableError } from './config-errors.js';
import type { SourceFile, SourceView } from './config-source.js';
import type { RefusedPlan } from './source-plan.js';
import type { Source } from './source.js';

/** Stands for a source that the settings name and Muster cannot serve, so that no answer lacks its values in silence. */
export class RefusedSource implements Source {
  private readonly problem: string;

  constructor({ name, reason }: RefusedPlan) {
    this.problem = `The source ${name} cannot be served: ${reason}.`;
  }

  start(): void {}

  close(): Promise<void> {
    return Promise.resolve();
  }

  catchUp(): undefined {
    return undefined;
  }

  views(): Promise<SourceView[]> {
    return Promise.reject(new SourceUnavailableError(this.problem));
  }

  defaultFiles(): SourceFile[] {
    return [];
  }

  problems(): string[] {
    return [this.problem];
  }
}
