// Reaches the servers of @nestjs/microservices. Nest gives a module no documented way to learn on which port a
// microservice listens, to count the calls in flight, or to delay the closing of the port. So this file gets the servers
// from `ModulesContainer.getRpcTargetRegistry`, wraps their `addHandler`, `listen` and `close`, and reads the gRPC
// server's private fields. @nestjs/microservices is an optional peer, so its constants are repeated here, not imported.
import type { Server } from 'node:net';
import { DiscoveryService, HttpAdapterHost, MetadataScanner, type ModulesContainer } from '@nestjs/core';
import { type Log, PrivatePart } from '#common';
import { type Listener, listenerOf, type RpcListeners } from '#eureka-client';

/** The values of Nest's `Transport` enum for the transports that listen on a port, rather than connect to a broker. */
const TRANSPORTS_WITH_PORT: ReadonlyMap<unknown, keyof RpcListeners> = new Map([
  [0, 'tcp'],
  [4, 'grpc'],
]);
/** The metadata key that `@MessagePattern`, `@EventPattern` and `@GrpcMethod` set on a controller's method. */
const PATTERN_METADATA = 'microservices:pattern';

const SERVER_REGISTRY = new PrivatePart(
  'Nest',
  'ModulesContainer.getRpcTargetRegistry',
  "The ports of TCP and gRPC microservices are no longer registered, and a microservice's close() may cut its calls.",
);
const ADD_HANDLER = new PrivatePart(
  '@nestjs/microservices',
  'Server.addHandler',
  'A stopping app no longer waits for its microservice calls.',
);
const GRPC_SERVER = new PrivatePart(
  '@nestjs/microservices',
  'ServerGrpc.grpcClient',
  'The gRPC port may not be registered, so state it in eureka.instance.metadata-map.gRPC_port.',
);
const GRPC_SOCKETS = new PrivatePart(
  '@grpc/grpc-js',
  'Server.http2Servers',
  "The gRPC port is registered only if the microservice's url names a port other than 0.",
);

export type MessageHandler = (...args: unknown[]) => unknown;

/** The members of Nest's `Server`, the base class of every transport, that this file uses. */
interface NestServer {
  readonly transportId?: unknown;
  addHandler?(pattern: unknown, handler: MessageHandler, ...rest: unknown[]): void;
  listen(callback: (error?: unknown, ...rest: unknown[]) => void): unknown;
  close(): unknown;
  /** Returns the TCP transport's socket server. The gRPC transport throws instead. */
  unwrap(): Server;
  /** The address that the gRPC transport was told to listen on. Its port may be 0, which means any free port. */
  readonly url?: string;
  /** In spite of its name, the gRPC transport's grpc-js server. Its `http2Servers` are keyed by the listening sockets. */
  readonly grpcClient?: { readonly http2Servers?: ReadonlyMap<Server, unknown> };
}

/** The server of one of the app's microservices. */
export class MicroserviceServer {
  /** Which kind of port the server listens on. It is `undefined` for a broker's transport or a custom one. */
  readonly portKind: keyof RpcListeners | undefined;

  constructor(
    private readonly server: NestServer,
    private readonly log: Log,
  ) {
    this.portKind = TRANSPORTS_WITH_PORT.get(server.transportId);
  }

  /** Passes each handler that Nest adds from now on through `wrap`. Returns false if the server takes no handlers. */
  wrapHandlers(wrap: (handler: MessageHandler) => MessageHandler): boolean {
    const { server } = this;
    const addHandler = server.addHandler?.bind(server);
    // Nest's own transports have numbers as ids. A custom transport need not have the method.
    if (typeof server.transportId === 'number') ADD_HANDLER.check(addHandler !== undefined, this.log);
    if (!addHandler) return false;
    server.addHandler = (pattern, handler, ...rest) => addHandler(pattern, wrap(handler), ...rest);
    return true;
  }

  /** Calls `beforeClose` when Nest closes the server. If that returns a promise, the server stays open until it resolves. */
  delayClose(beforeClose: () => Promise<void> | undefined): void {
    const close = this.server.close.bind(this.server);
    this.server.close = () => beforeClose()?.then(close) ?? close();
  }

  /** Calls `onListening` once the server's port is open, with the port and address if they can be found. */
  whenListening(onListening: (listener: Listener | undefined) => void): void {
    const listen = this.server.listen.bind(this.server);
    this.server.listen = (callback) =>
      listen((error, ...rest) => {
        if (!error) onListening(this.portKind === 'tcp' ? this.tcpListener() : this.grpcListener());
        callback(error, ...rest);
      });
  }

  private tcpListener(): Listener | undefined {
    try {
      return listenerOf(this.server.unwrap());
    } catch {
      // A custom transport may use the TCP transport's id without having a socket server to unwrap.
      return undefined;
    }
  }

  private grpcListener(): Listener | undefined {
    const { url = '', grpcClient, constructor } = this.server;
    // A custom transport may use the gRPC transport's id too, so only Nest's own class must have the field.
    if (constructor.name === 'ServerGrpc') GRPC_SERVER.check(grpcClient !== undefined, this.log);
    if (grpcClient && GRPC_SOCKETS.check(grpcClient.http2Servers instanceof Map, this.log)) {
      const [bound] = grpcClient.http2Servers!.keys();
      if (bound) return listenerOf(bound);
    }
    const port = Number(/:(\d+)$/.exec(url)?.[1]);
    return port > 0 ? { port } : undefined;
  }
}

/**
 * Calls `onServer` for each microservice that the app has or later gets, before Nest adds its handlers. Returns false if
 * Nest does not show a module these servers, as is the case before 11.1.4.
 */
export function watchMicroservices(
  modules: ModulesContainer,
  log: Log,
  onServer: (server: MicroserviceServer) => void,
): boolean {
  const hasRegistry = typeof modules.getRpcTargetRegistry === 'function';
  // Nest does not tell its version, but the public `init$` came in the same release as the registry of servers.
  const isBeforeRegistry = !('init$' in HttpAdapterHost.prototype);
  if (!isBeforeRegistry) SERVER_REGISTRY.check(hasRegistry, log);
  if (hasRegistry)
    modules
      .getRpcTargetRegistry<NestServer>()
      .subscribe((server) => onServer(new MicroserviceServer(server, log)));
  return hasRegistry;
}

/** Returns the prototypes of the app's controllers that handle microservice messages. */
export function messageControllersIn(modules: ModulesContainer): object[] {
  return new DiscoveryService(modules)
    .getControllers()
    .map(({ metatype }) => metatype?.prototype as object)
    .filter((prototype) => messageMethodsOf(prototype).length > 0);
}

/** Replaces each message handler of a controller class by what `wrap` returns, and keeps its decorators' metadata. */
export function wrapMessageMethods(
  prototype: object,
  wrap: (handler: MessageHandler) => MessageHandler,
): void {
  for (const [name, method] of messageMethodsOf(prototype)) {
    const wrapped = wrap(method);
    for (const key of Reflect.getMetadataKeys(method))
      Reflect.defineMetadata(key, Reflect.getMetadata(key, method), wrapped);
    Object.defineProperty(prototype, name, { value: wrapped, writable: true, configurable: true });
  }
}

function messageMethodsOf(prototype: object): [name: string, method: MessageHandler][] {
  return new MetadataScanner()
    .getAllMethodNames(prototype)
    .map((name): [string, MessageHandler] => [name, Reflect.get(prototype, name)])
    .filter(([, method]) => Reflect.hasMetadata(PATTERN_METADATA, method));
}
