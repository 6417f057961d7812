import { afterEach, describe, expect, it } from '@jest/globals';
import { AnnouncingServer } from '../../../test/support/announcing-server.js';
import { eventually } from '../../../test/support/eventually.js';
import { FakeClock } from '../../../test/support/fake-clock.js';
import { readConfiguration } from '../read-configuration.js';
import { Follower } from './follower.js';

/** Notes each wait that is asked for, and ends it after 2 ms. While `isHeld`, only an abort ends a wait. */
class HurriedClock extends FakeClock {
  readonly waits: number[] = [];
  isHeld = false;

  sleep(ms: number, options) {
    this.waits.push(ms);
    return super.sleep(this.isHeld ? 60_000 : 2, options);
  }
}

const cleanUps: (() => unknown)[] = [];
afterEach(async () => {
  for (const cleanUp of cleanUps.splice(0).reverse()) await cleanUp();
});

const soon = (check: () => unknown) => eventually(check, 10_000, 2);

async function serverOf(value: number) {
  const server = await new AnnouncingServer([{ value }]).listen();
  cleanUps.push(() => server.close());
  return server;
}

async function follow(servers: AnnouncingServer[], silenceMs?: number) {
  const location = `optional:configserver:${servers.map(({ url }) => url).join(',')}`;
  const inputs = { env: {}, options: { 'spring.config.import': location } };
  const app = { value: undefined as string | undefined, warnings: [] as string[], clock: new HurriedClock() };
  const refresh = async (options) => {
    const result = await readConfiguration(inputs, options);
    app.value = result.configuration.get('value');
    return result;
  };
  const log = { log: () => undefined, warn: (line: string) => app.warnings.push(line) };
  const follower = new Follower({ refresh, clock: app.clock, random: () => 0.5, log, silenceMs });
  cleanUps.push(() => follower.stop());
  follower.start(await refresh({}));
  return app;
}

async function followed(server: AnnouncingServer) {
  const app = await follow([server]);
  await soon(() => expect(server.streams.size).toBe(1));
  return app;
}

describe('a follower', () => {
  it('reads once for each digest that differs, from what was announced', async () => {
    const server = await serverOf(1);
    const app = await followed(server);
    server.serve({ value: 1 });
    server.serve({ value: 2 });
    await soon(() => expect(app.value).toBe('2'));
    expect(server.reads.map(({ headers }) => headers['cache-control'])).toEqual([undefined, 'max-stale']);
  });

  it('warns once of failed reads, and repeats them with a growing, jittered wait', async () => {
    const server = await serverOf(1);
    const app = await followed(server);
    server.readStatus = 503;
    server.serve({ value: 2 });
    await soon(() =>
      expect(app.clock.waits.slice(0, 7)).toEqual([750, 1500, 3000, 6000, 12_000, 22_500, 22_500]),
    );
    expect(app).toMatchObject({ value: '1', warnings: [expect.stringMatching(/refresh failed.*503/)] });
    server.readStatus = 200;
    await soon(() => expect(app.value).toBe('2'));
  });

  it('does not let the wait after a failure delay a new announcement', async () => {
    const server = await serverOf(1);
    const app = await followed(server);
    app.clock.isHeld = true;
    server.readStatus = 503;
    server.serve({ value: 2 });
    await soon(() => expect(app.clock.waits).toHaveLength(1));
    server.readStatus = 200;
    server.serve({ value: 3 });
    await soon(() => expect(app.value).toBe('3'));
  });

  it('asks again when a lagging node has answered', async () => {
    const server = await serverOf(1);
    const app = await followed(server);
    server.announce(new AnnouncingServer([{ value: 2 }]).digest);
    await soon(() => expect(server.reads.length).toBeGreaterThan(2));
    server.sources = [{ value: 2 }];
    await soon(() => expect(app.value).toBe('2'));
  });

  it('learns of a change that it missed while its stream was silent', async () => {
    const server = await serverOf(1);
    const app = await follow([server], 60);
    await soon(() => expect(server.streamsAsked).toBeGreaterThan(0));
    server.sources = [{ value: 2 }];
    await soon(() => expect(app.value).toBe('2'));
  });

  it('moves to another server if its own gives no stream, and then prefers that one', async () => {
    const [first, second] = [await serverOf(1), await serverOf(2)];
    first.streamStatus = 503;
    const app = await follow([first, second]);
    await soon(() => expect(second.streams.size).toBe(1));
    second.serve({ value: 3 });
    await soon(() => expect(app.value).toBe('3'));
    expect(first.reads).toHaveLength(1);
  });

  it('warns once and keeps asking if its only server gives no stream', async () => {
    const server = await serverOf(1);
    server.streamStatus = 406;
    const app = await follow([server]);
    server.sources = [{ value: 2 }];
    await soon(() =>
      expect([app.value, app.warnings.length, server.streamsAsked > 8]).toEqual(['2', 1, true]),
    );
    expect(app.warnings[0]).toMatch(/Cannot follow.*406/);
  });

  it('reads an optional server that was down at the start, and follows it', async () => {
    const server = await serverOf(1);
    server.readStatus = 503;
    const app = await follow([server]);
    await soon(() => expect(server.reads.length).toBeGreaterThan(3));
    server.readStatus = 200;
    await soon(() => expect([app.value, server.streams.size]).toEqual(['1', 1]));
    expect(app.warnings).toEqual([]);
  });
});
