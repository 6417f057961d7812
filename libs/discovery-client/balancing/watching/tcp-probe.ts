import { connect, isIP, type Socket } from 'node:net';

const KEEP_ALIVE_MS = 1000;
const UNREACHABLE_CODES = new Set(['ETIMEDOUT', 'EHOSTUNREACH', 'ENETUNREACH', 'EHOSTDOWN']);

/**
 * The addresses of a connection, as a `net.Socket` gives them. If a call goes through a proxy, the remote one is the
 * proxy's.
 */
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
  /** Whether the machine has replied to the connection that `checkMachine` has opened. */
  readonly isMachineReachable: boolean;
  /** Whether the stage is `closed` because nothing listens on the port. */
  readonly wasRefused?: boolean;
  /** Checks whether the machine is still there, with a second connection that does not use the instance's port. */
  checkMachine(): void;
  close(): void;
}

/**
 * Opens a connection to an instance and closes it without sending data, to tell a slow handler from a blocked process,
 * and both from a machine that is gone. The kernel completes the handshake even for a blocked process, but only a
 * running process closes its side. The probe stays open until that happens, so a blocked process never has more than
 * one probe in its accept queue.
 */
export class TcpProbe implements Probe {
  stage: ProbeStage;
  isMachineReachable: boolean = false;
  wasRefused: boolean = false;
  private readonly sockets: Socket[] = [];
  private readonly host: string;
  private readonly localAddress: string | undefined;

  constructor({ remoteAddress = '', remotePort = 0, localAddress }: Peer) {
    this.host = remoteAddress;
    this.localAddress = localAddress;
    this.stage = isIP(remoteAddress) ? 'connecting' : 'resolving';
    const socket = this.open(remotePort)
      .on('lookup', () => {
        this.stage = 'connecting';
      })
      .on('connect', () => {
        this.stage = 'connected';
        socket.setKeepAlive(true, KEEP_ALIVE_MS).resume().end();
      })
      .on('end', () => {
        this.stage = 'closed';
      })
      .on('error', ({ code = '' }: NodeJS.ErrnoException) => {
        this.wasRefused = code === 'ECONNREFUSED';
        if (this.wasRefused || code === 'ECONNRESET') this.stage = 'closed';
        else if (!UNREACHABLE_CODES.has(code)) this.stage = 'failed';
        // A route may be missing for a moment. So before the handshake, an unreachable host leaves the stage at
        // `connecting`, as if there had been no reply.
        else if (this.stage === 'connected') this.stage = 'lost';
      });
  }

  /**
   * Connects to port 0 of the machine. A blocked process whose accept queue is full ignores handshakes, just as a lost
   * machine does. Nothing can listen on port 0, so a machine that is still there refuses this connection at once.
   */
  checkMachine(): void {
    if (this.sockets.length > 1) return;
    this.open(0)
      .on('connect', () => {
        this.isMachineReachable = true;
      })
      .on('error', ({ code }: NodeJS.ErrnoException) => {
        this.isMachineReachable = code === 'ECONNREFUSED';
      });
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
