import type { Redis } from 'ioredis';
import type { Endpoint } from './address.js';

/** The channel on which a Sentinel announces a new master. Each message starts with the name of the master. */
const FAILOVER_CHANNEL = '+switch-master';

export interface SentinelAnswer {
  readonly master: Endpoint;
  /** The other Sentinels that watch the same master, and that the answering Sentinel is connected to. */
  readonly otherSentinels: Endpoint[];
}

/** Asks a connected Sentinel where the master called `name` is. Rejects if the Sentinel watches no such master. */
export async function askSentinel(sentinel: Redis, name: string): Promise<SentinelAnswer> {
  const master = (await sentinel.call('sentinel', 'get-master-addr-by-name', name)) as
    [string, string] | null;
  if (!master) throw new Error('the Sentinel watches no master of that name');
  const others = (await sentinel.call('sentinel', 'sentinels', name)) as string[][];
  return {
    master: { host: master[0], port: Number(master[1]) },
    otherSentinels: others.flatMap((fields) => connectedEndpointOf(fields) ?? []),
  };
}

/** Connects `sentinel`, and calls `listener` whenever it announces that the master called `name` has been replaced. */
export function onFailover(sentinel: Redis, name: string, listener: () => void): void {
  // A Sentinel that is down is no reason to stop using the master, and the other Sentinels announce the same failover.
  sentinel.on('error', () => undefined);
  sentinel.subscribe(FAILOVER_CHANNEL).catch(() => undefined);
  sentinel.on('message', (_channel: string, message: string) => {
    if (message.startsWith(`${name} `)) listener();
  });
}

/** Reads one item of the reply to `SENTINEL SENTINELS`, in which the names and values of fields alternate. */
function connectedEndpointOf(reply: readonly string[]): Endpoint | undefined {
  const fields = new Map<string, string>();
  for (let index = 0; index < reply.length; index += 2) fields.set(reply[index]!, reply[index + 1]!);
  const host = fields.get('ip');
  const port = Number(fields.get('port'));
  return host && port > 0 && !fields.get('flags')?.includes('disconnected') ? { host, port } : undefined;
}
