import { once } from 'node:events';
import { createServer } from 'node:net';
import { messageOf } from '#common';
import type { ListenerSettings } from '#registry-server';

/** Tries the port before anything else starts, so that a second server leaves no folder and says only this. */
export async function checkPort({ port, address }: ListenerSettings): Promise<void> {
  const probe = createServer((socket) => socket.destroy());
  try {
    await once(probe.listen(port, address), 'listening');
  } catch (error) {
    throw new Error(listenProblem(error, 'server', port, address), { cause: error });
  }
  await once(probe.close(), 'close');
}

/** `prefix` is that of the listener's keys. */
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
