import { once } from 'node:events';
import { get, type IncomingMessage } from 'node:http';
import { connect } from 'node:net';
import { untraced, withDeadline } from '#common';

export interface Target {
  readonly service: string;
  readonly host: string;
  readonly port: number;
  readonly httpPath: string | undefined;
  readonly intervalMs: number;
}

/** Resolves with the IP address that passed. A redirect fails, since it would lead to an address that no operator chose. */
export function checkTarget(
  { host, port, httpPath: path, intervalMs }: Target,
  stopping: AbortSignal,
): Promise<string> {
  const check = async (signal: AbortSignal): Promise<string> => {
    const socket = connect({ host, port, signal }).on('error', () => {});
    try {
      await once(socket, 'connect');
      const address = socket.remoteAddress ?? host;
      if (path === undefined) return address;
      const request = get({
        host,
        port,
        path,
        headers: { 'user-agent': 'nest-muster' },
        createConnection: () => socket,
      });
      const [response] = (await once(
        request.on('error', () => {}),
        'response',
      )) as [IncomingMessage];
      const { statusCode = 0 } = response.on('error', () => {});
      if (statusCode < 200 || statusCode > 299) throw new Error(`it answered ${statusCode}`);
      return address;
    } finally {
      socket.destroy();
    }
  };
  return untraced(() => withDeadline(intervalMs, check, stopping));
}
