import type { Log } from '#common';
import { printable } from '#protocol';
import type { Service } from '../model/objects.js';

/** `invalid` is a mistake in the Service, `clash` a name that another namespace owns, and `full` a full registry. */
export type ProblemKind = 'invalid' | 'clash' | 'full';

export interface Problem {
  readonly service: Service;
  readonly kind: ProblemKind;
  readonly message: string;
}

/** Holds the reason why each Service cannot be listed as it asks, and logs it when it begins and when it ends. */
export class Problems {
  private readonly byService = new Map<string, Problem>();

  constructor(private readonly log: Log) {}

  get all(): Problem[] {
    return [...this.byService.values()];
  }

  set(service: Service, kind: ProblemKind, message: string): void {
    if (this.byService.get(service.key)?.message !== message)
      this.log.warn(printable(`The Service ${nameOf(service)} gets no new instances. ${message}`));
    this.byService.set(service.key, { service, kind, message });
  }

  clear(serviceKey: string): void {
    const problem = this.byService.get(serviceKey);
    if (problem) this.log.log(printable(`The problem with the Service ${nameOf(problem.service)} is over.`));
    this.byService.delete(serviceKey);
  }
}

function nameOf({ namespace, name }: Service): string {
  return `${namespace}/${name}`;
}
