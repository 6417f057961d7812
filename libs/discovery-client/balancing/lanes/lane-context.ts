import { AsyncLocalStorage } from 'node:async_hooks';
import { LANE_RULE, laneName } from '#protocol';
import { BAGGAGE, laneInBaggage } from './baggage.js';

/** A request that arrived in a lane, and that this app is serving. */
export interface LaneRequest {
  readonly lane: string;
  /**
   * Whether the request has been answered. Node also hands a request's context to any timer or pooled connection that
   * was created while serving it. Those may later work for other requests, so the lane must end with its request.
   */
  isOver(): boolean;
}

/** What a call says about its own lane. */
export interface LaneSource {
  readonly lane?: string;
  header?(name: string): string | undefined;
}

/** Knows which lane a call that is made now is in. */
export class LaneContext {
  /** It is `undefined` unless the app follows lanes, because tracking a context slows every promise of the process. */
  private readonly served: AsyncLocalStorage<LaneRequest | undefined> | undefined;

  constructor(
    readonly ownLane: string | undefined,
    followsLanes: boolean,
  ) {
    this.served = followsLanes ? new AsyncLocalStorage() : undefined;
  }

  get followsLanes(): boolean {
    return this.served !== undefined;
  }

  /**
   * Returns the lane of a call: its option `lane`, or else the lane of the request being served, or else the lane in
   * the call's own `baggage` header, as a proxied request has, or else the app's own lane. The second and third count
   * only if the app follows lanes. An empty option means no lane, and any other invalid name throws a `TypeError`.
   */
  laneOf(call: LaneSource | undefined): string | undefined {
    const given = call?.lane;
    if (given === '') return undefined;
    if (given !== undefined && given !== null) {
      const lane = laneName(given);
      if (lane) return lane;
      throw new TypeError(`The call option "lane" must be ${LANE_RULE}.`);
    }
    if (!this.served) return this.ownLane;
    const request = this.served.getStore();
    if (request && !request.isOver()) return request.lane;
    const named = laneInBaggage(call?.header?.(BAGGAGE));
    // OpenTelemetry goes on copying a request's baggage into the headers of calls after that request has ended.
    return named && named !== request?.lane ? named : this.ownLane;
  }

  /** Runs `work` and all that it starts as part of `request`, or with `undefined` as part of a request in no lane. */
  serve<T>(request: LaneRequest | undefined, work: () => T): T {
    return this.served ? this.served.run(request, work) : work();
  }

  /**
   * Returns a function that calls `callback` as part of the request being served now. A connection that many calls share
   * would otherwise run it as part of the request during which the connection was opened.
   */
  bind<Args extends unknown[], Result>(callback: (...args: Args) => Result): (...args: Args) => Result {
    const { served } = this;
    if (!served) return callback;
    const request = served.getStore();
    return (...args) => served.run(request, callback, ...args);
  }

  /** Stops Node from tracking the context. A request that arrives in a lane afterwards starts the tracking again. */
  onApplicationShutdown(): void {
    this.served?.disable();
  }
}
