import { Inject, Injectable } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { type Observable, Subject } from 'rxjs';
import { ClientParts, type RpcListeners } from '#eureka-client';
import { type MicroserviceServer, watchMicroservices } from '../internals/nest-microservices.js';

/**
 * Learns where the app's TCP and gRPC microservices listen, so that their ports can be registered. If several use the
 * same transport, the port of the first one to listen is kept.
 */
@Injectable()
export class RpcPorts {
  readonly listeners: RpcListeners = {};
  /** The number of TCP and gRPC microservices that have been created but do not listen yet. */
  pending: number = 0;
  private readonly opened = new Subject<void>();
  /** Emits each time that a TCP or gRPC microservice has opened its port. */
  readonly opened$: Observable<void> = this.opened.asObservable();

  constructor(
    @Inject(ModulesContainer) modules: ModulesContainer,
    @Inject(ClientParts) { registrar, log }: ClientParts,
  ) {
    if (registrar) watchMicroservices(modules, log, (server) => this.watch(server));
  }

  private watch(server: MicroserviceServer): void {
    const { portKind } = server;
    if (!portKind) return;
    this.pending++;
    server.whenListening((listener) => {
      if (listener) this.listeners[portKind] ??= listener;
      this.pending--;
      this.opened.next();
    });
  }
}
