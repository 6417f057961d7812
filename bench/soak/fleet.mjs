import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { fault } from './findings.mjs';
import { Member, RENEWAL_MS } from './member.mjs';

const SIZE = 500;
/** These stay for the whole run, and the first of them are overridden for the whole run. */
const RESIDENTS = 250;
const OVERRIDDEN = 25;
const SILENT_ONE_IN = 10;

/** The instances that come and go, and the judge of what the nodes say about them. */
export class Fleet {
  /** Everybody who ever joined, by id. */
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

  /** Changes somebody's metadata. */
  async edit() {
    const member = this.#present[randomInt(SIZE)];
    if (!member.busy) await member.register();
  }

  /** Somebody leaves, and a new id takes its place. */
  async replace() {
    const place = randomInt(RESIDENTS, SIZE);
    const member = this.#present[place];
    if (member.busy) return;
    await Promise.all([randomInt(SILENT_ONE_IN) ? member.cancel() : member.fallSilent(), this.#join(place)]);
  }

  /** Compares what `node` listed at `time` with the truth. */
  audit(node, source, listed, time) {
    for (const member of this.known.values()) {
      if (!member.isDue(node, time)) continue;
      const instance = listed.get(member.id);
      const found = `${instance?.status} ${instance?.metadata.edition}`;
      const wanted = `${member.status} ${member.edition}`;
      if (member.leftAt < Infinity) {
        if (instance) fault('revived or never removed', member.id, `${member.farewell}, and is in ${source}`);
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
