import { setTimeout as sleep } from 'node:timers/promises';
import { offersStream, type ServiceUrl, watchStream } from '#eureka-client';
import { SystemClock, timerDelay } from '#common';
import { type Instance, instancesIn, unreadableIn, unreadableInStream } from '#protocol';
import { ChangePrinter } from './change-printer.js';
import type { Session } from './connection.js';
import { explain } from './failures.js';
import { noSuchApplication } from './listing.js';

/**
 * Runs `muster watch`, which prints the registry's changes until the signal `closed` aborts. Each round fetches the
 * whole list, and then follows the registry's event stream if it offers one. Otherwise the rounds serve as polling.
 */
export class Watch {
  private readonly printer: ChangePrinter;
  private lastNote: string | undefined;

  constructor(
    private readonly session: Session,
    private readonly app: string | undefined,
    private readonly intervalSeconds: number,
    private readonly closed: AbortSignal,
  ) {
    this.printer = new ChangePrinter(session.terminal, new SystemClock(), session.json, app?.toUpperCase());
  }

  /**
   * Throws if the first round fails, since the URL or the login is then probably wrong. Later failures are reported,
   * and the watch keeps trying.
   */
  async run(): Promise<void> {
    for (let round = 0; !this.closed.aborted; round++) {
      try {
        await this.round(round === 0);
      } catch (error) {
        if (round === 0 && !this.closed.aborted) throw error;
        this.note(`warning: ${explain(error)}. Still trying.`);
      }
      await sleep(timerDelay(this.intervalSeconds * 1000), undefined, { signal: this.closed }).catch(
        () => undefined,
      );
    }
  }

  private async round(isFirst: boolean): Promise<void> {
    const fetched = await this.session.api.fetchAll({ signal: this.closed });
    const polling = `Polling ${fetched.server.href} every ${this.intervalSeconds} s`;
    this.session.unreadable.report(unreadableIn(fetched.document));
    const instances = instancesIn(fetched.document);
    this.printer.replace(instances);
    // An application that is not registered gets only a note, since the watch may have been started before its first
    // deploy.
    const app = this.app?.toUpperCase();
    if (isFirst && app !== undefined && !instances.some((instance) => instance.app === app))
      this.note(`${noSuchApplication(app, fetched.document.applications)} Waiting for it.`);
    if (!offersStream(fetched)) return this.note(`${polling}.`);
    try {
      await this.follow(fetched.server);
    } catch (error) {
      this.note(`${polling}, because the stream failed: ${explain(error)}.`);
    }
  }

  private async follow(server: ServiceUrl): Promise<void> {
    const options = { services: this.app === undefined ? undefined : [this.app], signal: this.closed };
    const snapshot: (readonly Instance[])[] = [];
    for await (const messages of watchStream(this.session.http, server, options)) {
      this.session.unreadable.report(unreadableInStream(messages));
      for (const message of messages) {
        if (message.type === 'snapshot') snapshot.push(message.instances);
        else if (message.type === 'put') this.printer.put(message.instance);
        else if (message.type === 'remove') this.printer.remove(message.instance);
        else if (message.type === 'config') this.printer.configChanged();
        else if (message.type === 'synced') {
          this.printer.replace(snapshot.splice(0).flat());
          this.note(`Following the stream of ${server.href}.`);
        }
      }
    }
  }

  /**
   * Prints a note on the state of the watch, such as whether it polls or follows the stream, unless it equals the
   * previous note.
   */
  private note(text: string): void {
    if (text !== this.lastNote && !this.closed.aborted) this.session.terminal.note(text);
    this.lastNote = text;
  }
}
