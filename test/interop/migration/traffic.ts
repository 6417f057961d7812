import { setTimeout as sleep } from 'node:timers/promises';
import { getText } from '../support/http.js';

const PAUSE_MS = 100;

/** Calls one URL again and again until it is stopped, and keeps every answer that was not the expected one. */
export class Traffic {
  answered = 0;
  readonly failures: string[] = [];
  private stopped = false;
  private readonly finished: Promise<void>;

  constructor(url: string, expected: string) {
    this.finished = this.run(url, expected);
  }

  stop() {
    this.stopped = true;
    return this.finished;
  }

  private async run(url: string, expected: string) {
    while (!this.stopped) {
      const answer = await getText(url).catch(String);
      if (answer === expected) this.answered++;
      else this.failures.push(`${new Date().toISOString()} ${answer}`);
      await sleep(PAUSE_MS);
    }
  }
}
