import { median, progress, table } from '../support/stats.mjs';
import { fault } from './findings.mjs';

/** How much each measure may grow between the first third and the last third of its samples before the test fails. */
const SLACK = { liveMb: 1.5, residentMb: 25, files: 15 };
/**
 * The memory allowed for each removed instance. A node keeps a record of each removal (a tombstone) for 30 minutes,
 * so that growth is intended.
 */
const MB_PER_TOMBSTONE = 1 / 1024;
const MIN_SAMPLES = 9;
/**
 * A garbage collection that takes longer than this distorts the test, because a node that notices such a pause
 * extends the leases of its instances.
 */
const SLOW_SAMPLE_MS = 1000;

/** Collects and judges the memory samples of one process that runs for the whole soak test. */
export class MemoryRecord {
  #samples = [];

  /** `tombstones` returns the number of removed instances that the process is expected to remember at the moment. */
  constructor(program, tombstones = () => 0) {
    this.program = program;
    this.tombstones = tombstones;
  }

  async sample() {
    const began = performance.now();
    const { memory } = await this.program.ask('memory', 'memory');
    const ms = Math.round(performance.now() - began);
    if (ms > SLOW_SAMPLE_MS)
      progress(`${this.program.name} took ${ms} ms to collect: the machine is too busy`);
    this.#samples.push({ ...memory, rememberedMb: this.tombstones() * MB_PER_TOMBSTONE });
  }

  /** Records a fault for each measure that has grown too much, and returns this process's row of the report. */
  judge() {
    const { name } = this.program;
    const { length } = this.#samples;
    if (length < MIN_SAMPLES) fault('too few samples of memory', name);
    const third = Math.ceil(length / 3);
    const ends = (measure) =>
      [this.#samples.slice(0, third), this.#samples.slice(-third)].map((part) =>
        median(part.map((sample) => sample[measure])),
      );
    const [rememberedEarly, rememberedLate] = ends('rememberedMb');
    const cells = Object.entries(SLACK).map(([measure, slack]) => {
      const [early, late] = ends(measure);
      const allowed = slack + (measure === 'liveMb' ? rememberedLate - rememberedEarly : 0);
      const show = (value) => Number(value).toFixed(measure === 'liveMb' ? 1 : 0);
      const cell = `${show(early)} → ${show(late)} (+${show(allowed)} allowed)`;
      if (late - early > allowed) fault('growth', `${measure} of ${name}`, cell);
      return cell;
    });
    return [name, ...cells];
  }
}

export function judgeMemory(records) {
  const heading = ['Process', 'Heap and buffers, MB', 'Resident, MB', 'Open files'];
  return table([heading, ...records.map((record) => record.judge())]);
}
