// Runs the load tests on all servers. Only one server is under load at a time. The servers take turns in short
// rounds, so that a drift in the machine's speed affects all of them equally.
import { setTimeout as sleep } from 'node:timers/promises';
import { Driver } from '../support/driver.mjs';
import { scattered } from '../support/fleet.mjs';
import { figure, progress } from '../support/stats.mjs';
import { rateOf } from '../support/wrk.mjs';
import { CONTENDERS } from './contenders.mjs';
import { mixedWorkload } from './mixed.mjs';

const WORKLOADS = ['heartbeats', 'registrations', 'fetches'];
/** How long to wait for a write to show in the lists of Java Eureka, whose read-only cache is refreshed every 30 s. */
const READ_ONLY_LAG_MS = 45_000;

class Entrant {
  /** The measured values so far, as a list for each measure's name. */
  results = {};

  constructor(name, plan) {
    Object.assign(this, CONTENDERS[name], { name, plan });
  }

  note(measure, value) {
    if (value === undefined) return;
    this.results[measure] ??= [];
    this.results[measure].push(value);
    progress(`${this.name}: ${measure} ${figure(value)}`);
  }

  async timeStart() {
    const server = await this.startTimed();
    this.note('startMs', server.startMs);
    await server.stop();
  }

  /**
   * Starts the server, registers the small fleet and warms the server up. Resolves with the server's gzipped list of
   * instances, or with `undefined` for a server that stores none.
   */
  async enter(list) {
    const { small, warmUpSeconds } = this.plan;
    progress(`${this.name}: starting and warming up`);
    this.server = await this.start({ size: small, list });
    this.driver = new Driver(this.server.origin, 4);
    if (this.registry) await this.driver.register(0, small);
    // A JVM is first warmed up over a single connection. With 64 connections its just-in-time compiler gets so little
    // processor time that warming up takes minutes.
    for (const workload of this.jvm ? WORKLOADS : [])
      await this.rate(workload, 'small', warmUpSeconds[workload], 1);
    for (const workload of WORKLOADS) await this.rate(workload, 'small', this.jvm ? 2 : 1);
    if (!this.registry) return undefined;
    const sent = await this.driver.verify(small);
    this.note('listKb.small', sent.length / 1024);
    return sent;
  }

  async rate(workload, fleet, seconds, connections) {
    if (workload === 'fetches') await this.driver.fetchAll();
    return rateOf(this.server.origin, workload, this.plan[fleet], seconds, connections);
  }

  async round(workload, fleet) {
    this.note(`${workload}.${fleet}`, await this.rate(workload, fleet, this.plan.seconds));
    this.noteMemory(fleet);
  }

  noteMemory(fleet) {
    if (!this.registry) return;
    const measure = `residentMb.${fleet}`;
    this.results[measure] ??= [];
    this.results[measure].push(this.server.residentMb());
  }

  async fetchAfterWrite(fleet, turn) {
    const ms = await this.driver.fetchAfterWrite(scattered(turn, this.plan[fleet]));
    this.note(`fetchAfterWriteMs.${fleet}`, ms);
  }

  async mixed() {
    progress(`${this.name}: mixed workload`);
    const measures = await mixedWorkload(this.server, this.plan.large, this.plan.mixedSeconds);
    for (const [measure, value] of Object.entries(measures)) this.note(measure, value);
    this.noteMemory('large');
  }

  async verify(fleet) {
    for (const until = performance.now() + READ_ONLY_LAG_MS; ; await sleep(1000)) {
      try {
        return await this.driver.verify(this.plan[fleet]);
      } catch (error) {
        if (this.fresh || performance.now() > until) throw error;
      }
    }
  }

  async grow() {
    progress(`${this.name}: registering ${figure(this.plan.large)} instances`);
    await this.driver.register(this.plan.small, this.plan.large);
  }

  async leave() {
    await this.verify('large');
    await this.driver.close();
    await this.server.stop();
  }
}

async function inTurns(rounds, entrants, act) {
  for (let round = 1; round <= rounds; round++) for (const entrant of entrants) await act(entrant, round);
}

async function compareOn(fleet, entrants, workloads, rounds) {
  const fresh = entrants.filter((entrant) => entrant.fresh);
  for (let round = 0; round < rounds; round++)
    for (const workload of workloads) await inTurns(1, entrants, (it) => it.round(workload, fleet));
  await inTurns(1, fresh, (it) => it.verify(fleet));
  await inTurns(rounds + 2, fresh, (it, turn) => it.fetchAfterWrite(fleet, turn));
}

/** Measures the servers with these names, and returns the samples of each under its name. */
export async function contest(names, plan) {
  const entrants = names.map((name) => new Entrant(name, plan));
  const having = (trait) => entrants.filter((entrant) => entrant[trait]);
  await inTurns(plan.rounds.start, having('startTimed'), (it) => it.timeStart());

  // Java Eureka with its read-only cache keeps rebuilding lists even when idle. That would slow the other servers
  // down, so it is measured last and alone.
  const lagging = having('registry').filter((entrant) => !entrant.fresh);
  const together = entrants.filter((entrant) => !lagging.includes(entrant));
  let list;
  for (const entrant of together) list = (await entrant.enter(list)) ?? list;
  await compareOn('small', together, WORKLOADS, plan.rounds.small);
  await inTurns(1, having('fresh'), (it) => it.grow());
  await compareOn('large', having('fresh'), ['heartbeats', 'registrations'], plan.rounds.large);
  for (const entrant of having('fresh')) {
    await entrant.mixed();
    await entrant.leave();
  }

  for (const entrant of lagging) {
    await entrant.enter();
    await compareOn('small', [entrant], WORKLOADS, plan.rounds.large);
    await entrant.grow();
    await entrant.mixed();
    await entrant.leave();
  }
  for (const { driver, server } of together.filter((entrant) => !entrant.registry))
    await Promise.all([driver.close(), server.stop()]);
  return Object.fromEntries(entrants.map(({ name, results }) => [name, results]));
}
