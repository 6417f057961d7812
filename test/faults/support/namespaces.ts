import { execFileSync, spawnSync } from 'node:child_process';
import { expect } from '@jest/globals';
import { eventually } from '../../support/eventually.js';
import { Program } from '../../support/processes.js';

const LINK = 'ip link add name near type veth peer name far';
const NOBODY = '02:00:00:00:00:99';

export const hasNamespaces = spawnSync('unshare', ['-rn', 'sh', '-c', LINK]).status === 0;

async function hold(command: string[]) {
  const holder = new Program(command[0], [...command.slice(1), 'sh', '-c', 'echo held; exec sleep 600']);
  await eventually(() => expect(holder.output).toContain('held'));
  const { pid } = holder.child;
  const prefix = ['nsenter', '-t', `${pid}`, '-U', '-n', '--preserve-credentials'];
  const run = (script: string) => execFileSync(prefix[0], [...prefix.slice(1), 'sh', '-ec', script]);
  return { pid, prefix, run };
}

/**
 * Imitates two machines with two network namespaces that are joined by one virtual link. Neither namespace has any
 * other route, so no packet leaves the real machine.
 */
export async function twoMachines() {
  const near = { ...(await hold(['unshare', '-rn'])), address: '192.0.2.1' };
  const far = { ...(await hold([...near.prefix, 'unshare', '-n'])), address: '192.0.2.2' };
  const up = (link: string, address: string) =>
    `ip link set lo up; ip addr add ${address}/30 dev ${link}; ip link set dev ${link} up`;
  near.run(`${LINK}; ip link set dev far netns ${far.pid}; ${up('near', near.address)}`);
  far.run(up('far', far.address));
  return {
    near,
    far,
    /**
     * Makes each side send its frames to a hardware address that does not exist, so packets are lost without errors.
     */
    dropPackets() {
      near.run(`ip neigh replace ${far.address} lladdr ${NOBODY} dev near nud permanent`);
      far.run(`ip neigh replace ${near.address} lladdr ${NOBODY} dev far nud permanent`);
    },
    heal() {
      near.run(`ip neigh del ${far.address} dev near`);
      far.run(`ip neigh del ${near.address} dev far`);
    },
  };
}
