import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from '@jest/globals';
import { eventually } from '../../support/eventually.js';
import { freePort, type Program } from '../../support/processes.js';
import { temporaryFolder } from './folders.js';
import { getJson } from './http.js';
import { startJava } from './java.js';

/**
 * The time allowed for a pushed change to arrive. It is far below the 30 s between polls, so polling cannot meet it.
 */
export const PUSHED_MS = 3000;

export const pidOf = ({ child }: Program) => `${child.pid}`;

/**
 * A Spring app that keeps Eureka's default intervals. By polling it would need up to a minute to notice a change, so
 * a change that it notices sooner must have been pushed.
 */
export class SpringApp {
  readonly url: string;
  readonly id: string;
  program: Program;
  private readonly file = join(temporaryFolder(), 'refreshed.properties');

  private constructor(
    name: string,
    readonly port: number,
  ) {
    this.url = `http://127.0.0.1:${port}`;
    this.id = `${name}-${port}`;
  }

  static async start(program: string, name: string, urls: string[], args: string[] = [], withStarter = true) {
    const app = new SpringApp(name, await freePort());
    app.useRegistry(urls);
    const settings = [
      `--server.port=${app.port}`,
      '--server.address=127.0.0.1',
      `--spring.application.name=${name}`,
      `--spring.config.additional-location=file:${app.file}`,
      '--management.endpoints.web.exposure.include=*',
      '--eureka.instance.hostname=127.0.0.1',
      `--eureka.instance.instance-id=${app.id}`,
    ];
    app.program = await startJava(program, [...settings, ...args], { withStarter });
    return app;
  }

  /** Writes new registry URLs into the app's configuration file. The app reads them at the next `refresh()`. */
  useRegistry(urls: string[]) {
    writeFileSync(this.file, `eureka.client.service-url.defaultZone=${urls.join()}\n`);
  }

  async refresh() {
    const headers = { 'content-type': 'application/json' };
    expect((await fetch(`${this.url}/actuator/refresh`, { method: 'POST', headers })).status).toBe(200);
  }

  /** Returns the ports of the instances that the app's `DiscoveryClient` lists for an application. */
  async sees(application: string): Promise<number[]> {
    const view = await getJson(`${this.url}/view`);
    return view.filter(({ app }) => app === application).map(({ port }) => port);
  }

  async heartbeatEvents(): Promise<number> {
    return (await getJson(`${this.url}/history`)).refreshes;
  }

  /** Returns the lines that Muster's Spring Boot starter has written to the app's log at this level. */
  logged(level: 'INFO' | 'WARN') {
    return this.program.output
      .split('\n')
      .filter((line) => line.includes(level) && /\bmuster\.spring\./.test(line));
  }
}

/** Calls `url`, and returns the body (the id of the process that answered) or a text that starts with "failed". */
export async function call(url: string) {
  try {
    const response = await fetch(url, { signal: AbortSignal.timeout(60_000) });
    const text = await response.text();
    return response.ok ? text : `failed with ${response.status} ${text}`;
  } catch (error) {
    return `failed with ${error}`;
  }
}

export function tally(outcomes: string[]) {
  const counts: Record<string, number> = {};
  for (const outcome of outcomes) counts[outcome] = (counts[outcome] ?? 0) + 1;
  return counts;
}

/** Calls each URL steadily, one call at a time, and keeps each outcome. */
export class Traffic {
  private readonly outcomes: string[][];
  private readonly loops: Promise<void>[];
  isRunning = true;

  constructor(urls: string[]) {
    this.outcomes = urls.map(() => []);
    this.loops = urls.map(async (url, n) => {
      while (this.isRunning) {
        this.outcomes[n].push(await call(url));
        await sleep(25);
      }
    });
  }

  /** Returns how many calls have had each outcome so far. */
  served() {
    return tally(this.outcomes.flat());
  }

  /** Waits until each of the providers has answered a further call to every URL. */
  async reaches(providers: Program[], withinMs = 15_000) {
    const counts = this.outcomes.map(({ length }) => length);
    await eventually(() => {
      for (const [n, outcomes] of this.outcomes.entries())
        expect(outcomes.slice(counts[n])).toEqual(expect.arrayContaining(providers.map(pidOf)));
    }, withinMs);
  }

  /** Keeps calling the URLs while `story` runs, and returns the outcomes of the calls that failed. */
  static async failuresDuring(urls: string[], story: (traffic: Traffic) => Promise<void>) {
    const traffic = new Traffic(urls);
    try {
      await story(traffic);
    } finally {
      traffic.isRunning = false;
    }
    await Promise.all(traffic.loops);
    return traffic.outcomes.flat().filter((outcome) => outcome.startsWith('failed'));
  }
}
