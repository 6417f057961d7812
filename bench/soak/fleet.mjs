import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { fault } from './findings.mjs';
import { Member, RENEWAL_MS } from './member.mjs';

const SIZE = 500;
/**
 * The number of instances that are never replaced. The first `OVERRIDDEN` of them are kept out of service throughout.
 */
const RESIDENTS = 250;
const OVERRIDDEN = 25;
const SILENT_ONE_IN = 10;

/**
 * The simulated instances of the soak test. This class replaces and edits them, and checks the nodes' lists of them.
 */
export class Fleet {
  /** Every instance that has ever registered during the run, by id. */
  known = new Map();
  #present = [];

  constructor(nodes) {
    this.nodes = nodes;
  }

  get tombstones() {
    return this.known.size - SIZE;
  }

  async assemble() {
    for (let place = 0; place < SIZE; place++) await this.#join(place);
    for (const member of this.#present.slice(0, OVERRIDDEN)) await member.override('OUT_OF_SERVICE');
  }

  /** Changes the metadata of a random instance. */
  async edit() {
    const member = this.#present[randomInt(SIZE)];
    if (!member.busy) await member.register();
  }

  /**
   * Replaces a random instance with a new one. The old one usually cancels, but sometimes just stops its heartbeats.
   */
  async replace() {
    const place = randomInt(RESIDENTS, SIZE);
    const member = this.#present[place];
    if (member.busy) return;
    await Promise.all([randomInt(SILENT_ONE_IN) ? member.cancel() : member.fallSilent(), this.#join(place)]);
  }

  /**
   * Compares the instances that `node` listed at `time` with the expected ones, and records each difference as a
   * fault.
   */
  audit(node, source, listed, time) {
    for (const member of this.known.values()) {
      if (!member.isDue(node, time)) continue;
      const instance = listed.get(member.id);
      const found = `${instance?.status} ${instance?.metadata.edition}`;
      const wanted = `${member.status} ${member.edition}`;
      if (member.leftAt < Infinity) {
        if (instance)
          fault('revived or never removed', member.id, `${member.departure}, and is in ${source}`);
      } else if (!instance) fault('lost', member.id, `is not in ${source}`);
      else if (found !== wanted) fault('stale', member.id, `is ${found} in ${source}, not ${wanted}`);
    }
  }

  async #join(place) {
    const member = new Member(this.known.size, this.nodes);
    this.known.set(member.id, member);
    this.#present[place] = member;
    await member.register();
    void keepRenewing(member);
  }
}

async function keepRenewing(member) {
  await sleep(randomInt(RENEWAL_MS));
  while (member.leftAt === Infinity) await Promise.all([member.renew(), sleep(RENEWAL_MS)]);
}
