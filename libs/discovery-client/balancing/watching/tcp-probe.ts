import { connect, isIP, type Socket } from 'node:net';

const KEEP_ALIVE_MS = 1000;
const UNREACHABLE_CODES = new Set(['ETIMEDOUT', 'EHOSTUNREACH', 'ENETUNREACH', 'EHOSTDOWN']);

/** The ends of a connection, as a `net.Socket` gives them. The far one is a proxy if the call goes through one. */
export interface Peer {
  readonly remoteAddress?: string;
  readonly remotePort?: number;
  readonly localAddress?: string;
  readonly bytesRead?: number;
}

/**
 * What a probe has seen so far:
 * - `resolving`: the host's name is being looked up;
 * - `connecting`: nothing has come back;
 * - `connected`: the kernel has completed the handshake, and the process has yet to close its side;
 * - `closed`: the process has closed its side, or no longer listens, so it is not blocked;
 * - `lost`: the kernel has stopped acknowledging keep-alives;
 * - `failed`: this side could not make the probe, which proves nothing.
 */
export type ProbeStage = 'resolving' | 'connecting' | 'connected' | 'closed' | 'lost' | 'failed';

export interface Probe {
  readonly stage: ProbeStage;
  /** Whether the machine has answered `knock`. */
  readonly isMachineThere: boolean;
  /** Looks for the machine in a way that does not depend on the instance's port. */
  knock(): void;
  close(): void;
}

/**
 * Tells a slow handler from a blocked process, and both from a machine that is gone, with a connection that carries no
 * data. The kernel completes the handshake even for a blocked process, but only a running one closes its side.
 * The connection stays open until then, so a blocked process never has more than one in its accept queue.
 */
export class TcpProbe implements Probe {
  stage: ProbeStage;
  isMachineThere: boolean = false;
  private readonly sockets: Socket[] = [];
  private readonly host: string;
  private readonly localAddress: string | undefined;

  constructor({ remoteAddress = '', remotePort = 0, localAddress }: Peer) {
    this.host = remoteAddress;
    this.localAddress = localAddress;
    this.stage = isIP(remoteAddress) ? 'connecting' : 'resolving';
    const socket = this.open(remotePort)
      .on('lookup', () => (this.stage = 'connecting'))
      .on('connect', () => {
        this.stage = 'connected';
        socket.setKeepAlive(true, KEEP_ALIVE_MS).resume().end();
      })
      .on('end', () => (this.stage = 'closed'))
      .on('error', ({ code = '' }: NodeJS.ErrnoException) => {
        if (code === 'ECONNREFUSED' || code === 'ECONNRESET') this.stage = 'closed';
        else if (!UNREACHABLE_CODES.has(code)) this.stage = 'failed';
        // A route may be missing for a moment, so before the handshake this counts only as silence.
        else if (this.stage === 'connected') this.stage = 'lost';
      });
  }

  /** A full accept queue drops handshakes too. Nothing can listen on port 0, so a live machine refuses that at once. */
  knock(): void {
    if (this.sockets.length > 1) return;
    this.open(0)
      .on('connect', () => (this.isMachineThere = true))
      .on('error', ({ code }: NodeJS.ErrnoException) => (this.isMachineThere = code === 'ECONNREFUSED'));
  }

  close(): void {
    for (const socket of this.sockets) socket.destroy();
  }

  private open(port: number): Socket {
    const socket = connect({ host: this.host, port, localAddress: this.localAddress }).unref();
    this.sockets.push(socket);
    return socket;
  }
}
