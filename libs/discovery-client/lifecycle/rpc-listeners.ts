import type { Server } from 'node:net';
import { Inject, Injectable } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { type Observable, Subject } from 'rxjs';
import { ClientParts, type Listener, listenerOf, type RpcListeners } from '#eureka-client';

/** By the `Transport` of @nestjs/microservices, which is optional. */
export const TRANSPORTS_WITH_PORT: ReadonlyMap<unknown, keyof RpcListeners> = new Map([
  [0, 'tcp'],
  [4, 'grpc'],
]);

interface RpcServer {
  readonly transportId?: unknown;
  listen(callback: (error?: unknown, ...rest: unknown[]) => void): unknown;
  /** Of TCP. */
  unwrap(): Server;
  /** Of gRPC, where Nest keeps the server but not the port that it was given. */
  readonly url?: string;
  readonly grpcClient?: { readonly http2Servers?: ReadonlyMap<Server, unknown> };
}

/** Learns where the app's TCP and gRPC microservices listen. Of several with one transport, the first counts. */
@Injectable()
export class RpcPorts {
  readonly listeners: RpcListeners = {};
  /** How many have yet to listen. */
  pending: number = 0;
  private readonly opened = new Subject<void>();
  readonly opened$: Observable<void> = this.opened.asObservable();

  constructor(
    @Inject(ModulesContainer) modules: ModulesContainer,
    @Inject(ClientParts) { registrar }: ClientParts,
  ) {
    if (registrar && typeof modules.getRpcTargetRegistry === 'function')
      modules.getRpcTargetRegistry<RpcServer>().subscribe((server) => this.watch(server));
  }

  private watch(server: RpcServer): void {
    const kind = TRANSPORTS_WITH_PORT.get(server.transportId);
    if (!kind) return;
    const listen = server.listen.bind(server);
    this.pending++;
    server.listen = (callback) =>
      listen((error, ...rest) => {
        if (!error) {
          const listener = kind === 'tcp' ? tcpListenerOf(server) : grpcListenerOf(server);
          if (listener) this.listeners[kind] ??= listener;
          this.pending--;
          this.opened.next();
        }
        callback(error, ...rest);
      });
  }
}

/** A custom strategy may claim the transport's id without having its server. */
function tcpListenerOf(server: RpcServer): Listener | undefined {
  try {
    return listenerOf(server.unwrap());
  } catch {
    return undefined;
  }
}

function grpcListenerOf({ url = '', grpcClient }: RpcServer): Listener | undefined {
  const [bound] = grpcClient?.http2Servers?.keys() ?? [];
  const port = Number(/:(\d+)$/.exec(url)?.[1]);
  return bound ? listenerOf(bound) : port > 0 ? { port } : undefined;
}
