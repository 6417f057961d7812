import { once } from 'node:events';
import { get, type IncomingMessage } from 'node:http';
import { createParser } from 'eventsource-parser';
import { decodeWatchMessage, type Instance, type WatchMessage, watchPath } from '#protocol';

/** Follows one service on a node's event stream, and records all that happens after the first snapshot. */
export class StreamWatcher {
  readonly instances = new Map<string, Instance>();
  /** Each change as an address and what became of it, such as `192.0.2.1 UP` or `192.0.2.1 left`. */
  readonly changes: string[] = [];
  /** The smallest number of instances that were `UP` at any moment. */
  fewestUp = Infinity;

  private constructor(private readonly response: IncomingMessage) {}

  /** Resolves when the snapshot has arrived. */
  static async open(url: string, service: string): Promise<StreamWatcher> {
    const [response] = await once(
      get(url + watchPath({ services: [service] }), { agent: false }),
      'response',
    );
    if (response.statusCode !== 200) throw new Error(`The stream answered ${response.statusCode}.`);
    const watcher = new StreamWatcher(response);
    await new Promise<void>((resolve) => {
      const parser = createParser({
        onEvent: (event) => {
          const message = decodeWatchMessage(event);
          if (message) watcher.apply(message);
          if (message?.type === 'synced') resolve();
        },
      });
      response.on('error', () => {}).setEncoding('utf8');
      response.on('data', (text: string) => parser.feed(text));
    });
    return watcher;
  }

  /** The sorted addresses of the instances that are `UP`. */
  get up(): string[] {
    const instances = [...this.instances.values()];
    return instances.flatMap(({ status, ipAddr }) => (status === 'UP' ? [ipAddr] : [])).sort();
  }

  /**
   * The changes without repeats. An API server that has just started may refuse the pods for a moment, and a new pod is
   * then listed first without its labels and again with them.
   */
  get distinctChanges(): string[] {
    return [...new Set(this.changes)];
  }

  close(): void {
    this.response.destroy();
  }

  private apply(message: WatchMessage): void {
    if (message.type === 'snapshot') {
      for (const instance of message.instances) this.instances.set(instance.id, instance);
      return;
    }
    if (message.type === 'put') {
      this.instances.set(message.instance.id, message.instance);
      this.changes.push(`${message.instance.ipAddr} ${message.instance.status}`);
    } else if (message.type === 'remove') {
      this.changes.push(`${this.instances.get(message.instance.id)?.ipAddr} left`);
      this.instances.delete(message.instance.id);
    } else if (message.type !== 'synced') return;
    this.fewestUp = Math.min(this.fewestUp, this.up.length);
  }
}
