import { once } from 'node:events';
import { createServer } from 'node:net';
import { messageOf } from '#common';
import type { ListenerSettings } from '#registry-server';

/**
 * Tries to open the port before anything else starts. A server whose port is taken then fails with that one message,
 * and has not yet created a state folder.
 */
export async function checkPort({ port, address }: ListenerSettings): Promise<void> {
  const probe = createServer((socket) => socket.destroy());
  try {
    await once(probe.listen(port, address), 'listening');
  } catch (error) {
    throw new Error(listenProblem(error, 'server', port, address), { cause: error });
  }
  await once(probe.close(), 'close');
}

/** Explains why a port could not be opened. `prefix` is `server` or `management.server`, and names the key to change. */
export function listenProblem(
  error: unknown,
  prefix: string,
  port: number,
  address: string | undefined,
): string {
  switch ((error as NodeJS.ErrnoException).code) {
    case 'EADDRINUSE':
      return `port ${port} is in use. Stop what listens there, or choose another with --${prefix}.port.`;
    case 'EACCES':
      return `this user may not open port ${port}. Choose another with --${prefix}.port.`;
    case 'EADDRNOTAVAIL':
    case 'ENOTFOUND':
    case 'EAI_AGAIN':
      return `${prefix}.address is ${address}, which is not an address of this machine.`;
    default:
      return messageOf(error);
  }
}
