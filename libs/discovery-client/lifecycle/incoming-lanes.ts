import type { EventEmitter } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { Inject, Injectable, type OnModuleInit } from '@nestjs/common';
import { HttpAdapterHost, ModulesContainer } from '@nestjs/core';
import { Clock } from '#common';
import { ClientParts } from '#eureka-client';
import { BAGGAGE, laneInBaggage } from '../balancing/lanes/baggage.js';
import { LaneContext, type LaneRequest } from '../balancing/lanes/lane-context.js';
import { messageControllersIn, watchMicroservices } from '../internals/nest-microservices.js';
import { emitWithin, servedInLane } from './rpc-lanes.js';
import { ServedRequest } from './served-request.js';

/** The events with which an HTTP server hands over a request and its response. */
const REQUEST_EVENTS = new Set(['request', 'checkContinue', 'checkExpectation']);
/** The events with which it hands over a request and its whole connection, as it does for a WebSocket. */
const CONNECTION_EVENTS = new Set(['upgrade', 'connect']);

/** The method of a Fastify instance that is used here. Fastify is not a dependency, so its types are not imported. */
interface Fastify {
  addHook(
    name: 'onRequest',
    hook: (request: { raw: IncomingMessage }, reply: { raw: ServerResponse }, done: () => void) => void,
  ): unknown;
}

/**
 * Has the app serve each HTTP request and microservice call in the lane that its `baggage` names. It installs nothing
 * unless `muster.client.follow-lanes` is true.
 */
@Injectable()
export class IncomingLanes implements OnModuleInit {
  /** The HTTP requests that have arrived in a lane. A request may pass both the server's wrapper and the framework's. */
  private readonly requests = new WeakMap<IncomingMessage, LaneRequest>();
  private isInstalled = false;

  constructor(
    @Inject(LaneContext) private readonly context: LaneContext,
    @Inject(HttpAdapterHost) private readonly http: HttpAdapterHost,
    @Inject(Clock) private readonly clock: Clock,
    @Inject(ModulesContainer) modules: ModulesContainer,
    @Inject(ClientParts) { log }: ClientParts,
  ) {
    if (!context.followsLanes) return;
    const seesServers = watchMicroservices(modules, log, (server) => {
      if (server.portKind) server.wrapHandlers((handler) => servedInLane(context, clock, handler));
    });
    if (!seesServers && messageControllersIn(modules).length > 0)
      log.warn('muster.client.follow-lanes has no effect on gRPC and TCP handlers before Nest 11.1.4.');
    if (http.httpAdapter) this.joinFramework();
  }

  /** Wraps the server itself, so that the lane applies before any middleware or hook of the app's. */
  onModuleInit(): void {
    const server = this.http.httpAdapter?.getHttpServer() as EventEmitter | undefined;
    if (!this.context.followsLanes || !server || this.isInstalled) return;
    this.isInstalled = true;
    const emit = server.emit.bind(server);
    server.emit = (event: string, ...args: unknown[]): boolean => {
      const work = (): boolean => emit(event, ...args);
      const request = args[0] as IncomingMessage;
      if (REQUEST_EVENTS.has(event)) return this.serve(request, args[1] as ServerResponse, work);
      if (CONNECTION_EVENTS.has(event)) return this.serveConnection(request, args[1] as EventEmitter, work);
      return work();
    };
  }

  /**
   * Covers the requests that do not come through Nest's own server. Fastify opens a second server for `localhost`, and
   * an app may hand its Express instance to further servers.
   */
  private joinFramework(): void {
    const adapter = this.http.httpAdapter;
    if (adapter.getType() === 'fastify')
      adapter
        .getInstance<Fastify>()
        .addHook('onRequest', (request, reply, done) => this.serve(request.raw, reply.raw, done));
    else if (adapter.getType() === 'express')
      adapter.use((request: IncomingMessage, response: ServerResponse, next: () => void) =>
        this.serve(request, response, next),
      );
  }

  private serve<T>(request: IncomingMessage, response: ServerResponse, work: () => T): T {
    const lane = laneInBaggage(request.headers[BAGGAGE]);
    const served = lane ? (this.requests.get(request) ?? this.begin(lane, request, response)) : undefined;
    return this.context.serve(served, work);
  }

  /** A connection that has left HTTP is one long request, so all its messages are in its lane until it closes. */
  private serveConnection<T>(request: IncomingMessage, socket: EventEmitter, work: () => T): T {
    const lane = laneInBaggage(request.headers[BAGGAGE]);
    if (!lane) return this.context.serve(undefined, work);
    const served = new ServedRequest(lane, this.clock);
    socket.once('close', served.end);
    this.requests.set(request, served);
    emitWithin(this.context, served, socket);
    return this.context.serve(served, work);
  }

  private begin(lane: string, request: IncomingMessage, response: ServerResponse): LaneRequest {
    const served = new ServedRequest(lane, this.clock);
    const hasAnswer = (): boolean => response.headersSent || response.writableEnded;
    response.once('close', () => {
      if (hasAnswer()) return served.end();
      served.abandon(hasAnswer);
      // A closed response keeps no sign of a write, which is how a handler begins a streamed answer.
      response.write = new Proxy(response.write, {
        apply: (write, self, args): unknown => {
          served.end();
          return Reflect.apply(write, self, args);
        },
      });
    });
    this.requests.set(request, served);
    emitWithin(this.context, served, request);
    return served;
  }
}
