import { isDeepStrictEqual } from 'node:util';
import { describeAddress } from '#eureka-client';
import type { Clock } from '#common';
import { type Instance, type InstanceName, keyOf } from '#protocol';
import { wireForm } from './listing.js';
import type { Terminal } from './terminal.js';

type WatchEvent = 'present' | 'added' | 'changed' | 'removed';

/**
 * Prints the output of `muster watch`: one line for each instance that appears, changes or disappears. It accepts whole
 * lists from polling as well as single changes from the event stream, and compares them with what it has seen.
 */
export class ChangePrinter {
  private readonly known: Map<string, Instance> = new Map();
  private hasSnapshot: boolean = false;

  constructor(
    private readonly terminal: Terminal,
    private readonly clock: Clock,
    private readonly json: boolean,
    /** The name, in upper case, of the only application to print. All applications are printed if it is `undefined`. */
    private readonly app: string | undefined,
  ) {}

  replace(instances: readonly Instance[]): void {
    for (const instance of instances) this.put(instance);
    const listed = new Set(instances.map(({ app, id }) => keyOf(app, id)));
    for (const [key, instance] of this.known) if (!listed.has(key)) this.remove(instance);
    this.hasSnapshot = true;
  }

  put(instance: Instance): void {
    if (this.app !== undefined && instance.app !== this.app) return;
    const key = keyOf(instance.app, instance.id);
    const previous = this.known.get(key);
    this.known.set(key, instance);
    if (!previous) {
      this.print(
        this.hasSnapshot ? 'added' : 'present',
        instance,
        `${instance.status} ${describeAddress(instance)}`,
      );
      return;
    }
    const changes = differences(previous, instance);
    if (changes.length > 0) this.print('changed', instance, changes.join(', '));
  }

  remove({ app, id }: InstanceName): void {
    const key = keyOf(app, id);
    const previous = this.known.get(key);
    if (!previous) return;
    this.known.delete(key);
    this.print('removed', previous, '');
  }

  /**
   * Prints that a source of the registry's Config Server has changed. JSON output leaves this out, because scripts
   * expect an instance in each of its lines.
   */
  configChanged(): void {
    if (this.json) return;
    this.terminal.line(`${new Date(this.clock.wallMs()).toISOString()} config  a source has changed`);
  }

  private print(event: WatchEvent, instance: Instance, detail: string): void {
    const time = new Date(this.clock.wallMs()).toISOString();
    this.terminal.line(
      this.json
        ? JSON.stringify({ time, event, instance: wireForm(instance) })
        : `${time} ${event.padEnd(7)} ${instance.app} ${instance.id} ${detail}`.trimEnd(),
    );
  }
}

/**
 * Describes the changes that matter to the instance's callers: its status, its address and its metadata. Timestamps,
 * which change with each heartbeat, are ignored.
 */
function differences(before: Instance, after: Instance): string[] {
  const changes: string[] = [];
  if (before.status !== after.status) changes.push(`${before.status} -> ${after.status}`);
  if (describeAddress(before) !== describeAddress(after))
    changes.push(`${describeAddress(before)} -> ${describeAddress(after)}`);
  if (!isDeepStrictEqual(before.metadata, after.metadata)) changes.push('metadata');
  return changes;
}
