import { readFileSync } from 'node:fs';
import type { Server } from 'node:http';
import type { Socket } from 'node:net';
import { Logger } from '@nestjs/common';
import { SystemClock, TokenBucket } from '#common';

/**
 * How long an idle connection is kept open. This is longer than the 30 s between heartbeats, and than the 60 s for
 * which load balancers keep an idle connection.
 */
const KEEP_ALIVE_MS = 75_000;
const REQUEST_TIMEOUT_MS = 90_000;
/**
 * Clients' connections may not use this many of the process's file descriptors, or half of them if that is fewer, so
 * that the server can still save its state and call its peers.
 */
const RESERVED_FILES = 128;
const WARN_EVERY_MS = 60_000;

/** Limits the number and the idle time of a server's connections, and closes them all when the server stops. */
export class Connections {
  private readonly logger = new Logger('RegistryServer');
  /** The sockets are tracked here because Node's `closeAllConnections` misses those that are still in a TLS handshake. */
  private readonly sockets = new Set<Socket>();
  private readonly warnings = new TokenBucket(1, WARN_EVERY_MS, new SystemClock());

  constructor(server: Server, maxConnections: number, remedy: string) {
    const files = openFileLimit();
    const room = Math.max(files - RESERVED_FILES, Math.floor(files / 2));
    const advice = room < maxConnections ? `Raise the limit of ${files} open files (ulimit -n).` : remedy;
    server.keepAliveTimeout = KEEP_ALIVE_MS;
    server.requestTimeout = REQUEST_TIMEOUT_MS;
    server.maxConnections = Math.min(room, maxConnections);
    server.on('connection', (socket: Socket) => {
      this.sockets.add(socket.on('close', () => this.sockets.delete(socket)));
    });
    server.on('drop', () => this.warn(`Refusing connections beyond ${server.maxConnections}. ${advice}`));
    // Nest listens for errors only until the port is open, and a failure to accept would end the process.
    server.once('listening', () =>
      server.on('error', (error) => this.warn(`Could not accept a connection: ${error.message}`)),
    );
  }

  cutAll(): void {
    for (const socket of this.sockets) socket.destroy();
  }

  private warn(message: string): void {
    if (this.warnings.take()) this.logger.warn(message);
  }
}

/** Returns the process's limit on open files, or `Infinity` on a system that has no /proc to read it from. */
function openFileLimit(): number {
  try {
    return Number(/^Max open files +(\d+)/m.exec(readFileSync('/proc/self/limits', 'utf8'))?.[1] ?? Infinity);
  } catch {
    return Infinity;
  }
}
