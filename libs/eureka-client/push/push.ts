/*
 * A Muster registry offers a stream of Server-Sent Events. The client keeps one such stream open, for two purposes.
 * Each purpose has a class with named states, which are described at the top of its file:
 *
 *   list-source.ts  receives the registry's changes without polling, and polls while there is no stream.
 *   liveness.ts     lets the registry detect a crash of this instance, and sends heartbeats when only the stream broke.
 *
 * `StreamSupervisor` opens and reopens the stream, and `StreamHandler` passes its events to those two classes.
 */
import type { Observable } from 'rxjs';
import type { HttpTransport } from '../transport/http-transport.js';
import type { ServiceUrl } from '../transport/service-url.js';
import type { ListSource } from './list-source.js';
import type { Liveness } from './liveness.js';
import type { StreamSupervisor } from './stream-supervisor.js';

export interface PushParts {
  readonly supervisor: StreamSupervisor;
  /** The connections that the supervisor uses. `stop` closes them. */
  readonly http: HttpTransport;
  /** Fires with a node's URL whenever an answer from that node says that it offers an event stream. */
  readonly offers$: Observable<ServiceUrl>;
  /** It is `undefined` when the local copy of the registry is not kept, or cannot be updated from a stream. */
  readonly listSource: ListSource | undefined;
  /** It is `undefined` when this instance does not register. */
  readonly liveness: Liveness | undefined;
  /** How long one node may take to start its stream at the app's start-up, before the next node is tried. */
  readonly startupHelloTimeoutMs: number;
}

/** Tells the supervisor when to open a stream and when to replace it, and stops all of the stream's parts together. */
export class Push {
  constructor(private readonly parts: PushParts) {
    const { supervisor, offers$, listSource, liveness, startupHelloTimeoutMs } = parts;
    offers$.subscribe((server) => supervisor.start(server));
    liveness?.claimOutdated$.subscribe(() => supervisor.reopen());
    listSource?.streamNeeded$.subscribe((need) => {
      if (need === 'start-up') supervisor.start(undefined, startupHelloTimeoutMs);
      else supervisor.reopen();
    });
  }

  /** The part that fetches the first copy of the registry, if the stream is used to update that copy. */
  get listSource(): ListSource | undefined {
    return this.parts.listSource;
  }

  /** The registry node whose event stream is open, if any. */
  get server(): ServiceUrl | undefined {
    return this.parts.supervisor.server;
  }

  /** Closes the open stream, and asks `server` first for the next one. */
  moveTo(server: ServiceUrl): void {
    this.parts.supervisor.moveTo(server);
  }

  async stop(): Promise<void> {
    const { supervisor, http, listSource, liveness } = this.parts;
    liveness?.stop();
    listSource?.stop();
    await Promise.all([supervisor.stop(), http.close()]);
  }
}
