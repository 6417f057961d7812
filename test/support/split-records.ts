import { type Split, splitText } from '#protocol';
import type { RegistryCore } from '#registry-server/registry/registry-core';
import { encodeSplitRecord } from '#registry-server/registry/split-record';
import type { RegistryHttp } from './registry-http.js';

/** Returns the split that gives `percent` of the calls to version 2, and the rest to version 1. */
export const canary = (percent: number): Split => ({
  key: 'version',
  groups: [
    { value: '1', percent: 100 - percent },
    { value: '2', percent },
  ],
});

/** Sets an application's split on one node, whatever instances it has, or clears it if `percent` is `undefined`. */
export const setCanary = ({ splits }: RegistryCore, percent: number | undefined, app = 'ORDERS') =>
  splits.write(app, percent === undefined ? undefined : canary(percent), { origin: 'local', actor: 'ada' });

/** Returns the split that is in force on a node, as it is written on the command line. */
export function splitOn({ splits }: RegistryCore, app = 'ORDERS') {
  const split = splits.get(app)?.split;
  return split && splitText(split);
}

/** Returns all of a node's records of splits, cleared ones included, in a form that can be compared. */
export const splitRecordsOn = ({ splits }: RegistryCore) =>
  [...splits.values()].map(encodeSplitRecord).sort();

/** Registers the instances `stable` and `canary` of an application over HTTP, and gives the canary 0 % of the calls. */
export async function holdCanary(node: RegistryHttp, app: string) {
  await node.register(app, 'stable', { metadata: { version: '1' } });
  await node.register(app, 'canary', { metadata: { version: '2' } });
  const { status, text } = await node.send('PUT', `muster/splits/${app}`, canary(0));
  if (status !== 200) throw new Error(`Setting the split answered ${status} ${text}`);
}
