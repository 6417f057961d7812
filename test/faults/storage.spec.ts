import { execFileSync } from 'node:child_process';
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, beforeEach, describe, expect, it } from '@jest/globals';
import { eventually } from '../support/eventually.js';
import { type MusterProcess, spawnMuster, startMuster } from '../support/muster-process.js';
import { freePort, stopPrograms } from '../support/processes.js';
import { seededRandom } from '../support/seeded-random.js';
import { canary, holdCanary } from '../support/split-records.js';

const KILLS = 50;
const STATUSES = ['OUT_OF_SERVICE', 'DOWN', 'STARTING', 'UP'];
let dir: string;

beforeEach(() => {
  dir = mkdtempSync(join(tmpdir(), 'muster-state-'));
});

afterEach(async () => {
  await stopPrograms();
  rmSync(dir, { recursive: true });
});

const start = () => startMuster([`--muster.storage.dir=${dir}`]);

/**
 * An override or a metadata value that the test edits over and over. After the server is killed and restarted, it must have
 * the last value that the server acknowledged, or the value that was being sent at the time.
 */
class Edited {
  acknowledged = 0;
  private allowed: string[] = [];

  constructor(
    private readonly id: string,
    private readonly kind: 'override' | 'metadata',
  ) {}

  async editOnce(server: MusterProcess) {
    const step = this.acknowledged + 1;
    const value = this.kind === 'override' ? STATUSES[step % STATUSES.length]! : String(step);
    const edit = this.kind === 'override' ? 'status' : 'metadata';
    this.allowed.push(value);
    expect(await server.status('PUT', `apps/ORDERS/${this.id}/${edit}?value=${value}`)).toBe(200);
    this.allowed = [value];
    this.acknowledged = step;
  }

  async expectKept(server: MusterProcess) {
    const { instance } = await server.json(`apps/ORDERS/${this.id}`);
    expect(this.allowed).toContain(
      this.kind === 'override' ? instance.overriddenStatus : instance.metadata.value,
    );
  }
}

/** A split that the test changes over and over, under the same rule as `Edited`. */
class EditedSplit {
  private step = 0;
  private allowed = [0];

  async editOnce(server: MusterProcess) {
    const percent = ++this.step % 100;
    this.allowed.push(percent);
    expect(await server.status('PUT', 'muster/splits/SHOP', canary(percent))).toBe(200);
    this.allowed = [percent];
  }

  async expectKept(server: MusterProcess) {
    const { instance } = await server.json('apps/SHOP/canary');
    expect(this.allowed.map((percent) => `version=2:${percent}`)).toContain(
      instance.metadata['muster.split'],
    );
  }
}

/** Repeats `write` until the connection breaks, which fetch reports as a TypeError. */
async function untilKilled(write: () => Promise<unknown>) {
  try {
    for (;;) await write();
  } catch (error) {
    if ((error as Error).name !== 'TypeError') throw error;
  }
}

describe('a node with storage', () => {
  it(`loses no acknowledged override, edit or split in ${KILLS} kills under writes`, async () => {
    const random = seededRandom(50);
    const ids = ['a', 'b', 'c', 'd'];
    const values = [
      new EditedSplit(),
      ...ids.flatMap((id) => [new Edited(id, 'override'), new Edited(id, 'metadata')]),
    ];
    let server = await start();
    await holdCanary(server, 'SHOP');
    for (const id of ids) await server.register('ORDERS', id);
    // Large records that keep changing make the server rewrite its file often, so that some kills interrupt a rewrite.
    const metadata = { padding: 'x'.repeat(200_000) };
    let churned = 0;
    for (let kill = 0; kill < KILLS; kill++) {
      await Promise.all(values.map((value) => value.editOnce(server)));
      const writers = Promise.all([
        ...values.map((value) => untilKilled(() => value.editOnce(server))),
        untilKilled(() => server.register('CHURN', `churn-${churned++ % 10}`, { metadata })),
      ]);
      await Promise.race([writers, sleep(random() * 200)]);
      await server.program.stop('SIGKILL');
      await writers;
      server = await start();
      await Promise.all(values.map((value) => value.expectKept(server)));
    }
    expect(readdirSync(dir)).not.toContain('registry-000001.log');
    expect(readdirSync(dir).filter((name) => name.startsWith('lock-'))).toHaveLength(1);
  }, 600_000);

  it('serves its registry from the first answer after a kill, out of .muster/<port>', async () => {
    const setup = { port: await freePort(), cwd: dir };
    const first = await startMuster([], setup);
    await first.register('ORDERS', 'a');
    const file = join(dir, '.muster', String(setup.port), 'registry-000001.log');
    await eventually(() => expect(readFileSync(file, 'utf8')).toContain('"id":"a"'));
    await first.program.stop('SIGKILL');

    const second = await startMuster([], setup);
    expect(await second.listed()).toEqual({ 'ORDERS/a': 'UP' });
    expect(await second.status('PUT', 'apps/ORDERS/a')).toBe(200);
    await second.register('ORDERS', 'last-moment');
    expect(await second.program.stop()).toBe(0);
    expect(readFileSync(file, 'utf8')).toContain('"id":"last-moment"');
  });

  it('keeps nothing on a random port, or when switched off', async () => {
    await startMuster([], { cwd: dir });
    await startMuster(['--muster.storage.enabled=false'], { cwd: dir, port: await freePort() });
    expect(readdirSync(dir)).toEqual([]);
  });

  it('keeps a second process out of its folder, even while it is frozen', async () => {
    (await start()).program.signal('SIGSTOP');
    const second = spawnMuster([`--muster.storage.dir=${dir}`]);
    expect(await second.exited).toBe(1);
    expect(second.output).toContain(`Muster cannot start: another process keeps its registry in ${dir}`);
  });

  it('does not start on a newer format', async () => {
    writeFileSync(join(dir, 'registry-000001.log'), 'muster-registry 2\n');
    const program = spawnMuster([`--muster.storage.dir=${dir}`]);
    expect(await program.exited).toBe(1);
    expect(program.output).toMatch(/Muster cannot start: .* has format 2/);
    expect(readdirSync(dir)).toEqual(['registry-000001.log']);
  });

  it('serves on when the disk takes no more, says so, and catches up', async () => {
    const server = await start();
    const limitFiles = (bytes: string) =>
      execFileSync('prlimit', [`--pid=${server.program.child.pid}`, `--fsize=${bytes}:`]);
    const health = async () => server.json('../actuator/health');
    await server.register('ORDERS', 'a');
    limitFiles('100');
    expect(await server.status('PUT', 'apps/ORDERS/a/status?value=OUT_OF_SERVICE')).toBe(200);
    await server.register('ORDERS', 'b');
    await holdCanary(server, 'SHOP');
    await eventually(async () =>
      expect(await health()).toMatchObject({
        status: 'UP',
        components: { storage: { status: 'DEGRADED', details: { error: 'EFBIG: file too large' } } },
      }),
    );
    await eventually(() => expect(server.program.output).toContain('The registry cannot be saved'));

    limitFiles('unlimited');
    await eventually(() => expect(server.program.output).toContain('is being saved'), 60_000);
    expect((await health()).components.storage.status).toBe('UP');
    await server.program.stop('SIGKILL');
    expect(await (await start()).listed()).toEqual({
      'ORDERS/a': 'OUT_OF_SERVICE',
      'ORDERS/b': 'UP',
      'SHOP/stable': 'UP',
      'SHOP/canary': 'OUT_OF_SERVICE',
    });
  }, 120_000);
});
