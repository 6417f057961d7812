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

/**
 * Checks a target once: opens a TCP connection and, if the target has an HTTP path, expects a 2xx answer to a
 * GET. Resolves with the IP address that was reached, or rejects. A redirect counts as a failure, since
 * following it would contact an address that the operator did not configure.
 */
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
      // Destroying the socket below may make the request or the response emit an error, which must not be
      // unhandled.
      request.on('error', () => {});
      const [response] = (await once(request, 'response')) as [IncomingMessage];
      response.on('error', () => {});
      const { statusCode = 0 } = response;
      if (statusCode < 200 || statusCode > 299) throw new Error(`it answered ${statusCode}`);
      return address;
    } finally {
      socket.destroy();
    }
  };
  return untraced(() => withDeadline(intervalMs, check, stopping));
}
