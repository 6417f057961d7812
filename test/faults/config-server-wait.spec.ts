import { afterEach, describe, expect, it } from '@jest/globals';
import { eventually } from '../support/eventually.js';
import { spawnMuster } from '../support/muster-process.js';
import { stopPrograms } from '../support/processes.js';
import { serving } from '../support/stub-config-server.js';
import { answering, closeStubs, stubServer } from '../support/stub-servers.js';

afterEach(async () => {
  await stopPrograms();
  await closeStubs();
});

/** Starts a registry whose Config Server answers 503 until `open` is called, and waits for its first retry. */
async function waitingRegistry() {
  let handler = answering(503);
  const server = await stubServer((request, response) => handler(request, response));
  const location = `configserver:${server.origin}?fail-fast=true&max-attempts=100000&initial-interval=50&multiplier=1`;
  const program = spawnMuster([`--spring.config.import=${location}`]);
  await eventually(() => expect(program.output).toMatch(/WARN.*answered 503\. Attempt 2 of 100000/), 20_000);
  const open = () => {
    handler = serving({ 'registry.yml': {} });
  };
  return { program, open };
}

describe('a registry that waits for its Config Server', () => {
  it('ends on SIGTERM', async () => {
    const { program } = await waitingRegistry();
    expect(await program.stop('SIGTERM')).toBe(143);
  });

  it('opens its port only once the server has answered', async () => {
    const { program, open } = await waitingRegistry();
    expect(program.output).not.toContain('Listening');
    open();
    await eventually(
      () => expect(program.output).toMatch(/Read 1 property source from[^]*Listening at/),
      20_000,
    );
  });
});
