import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from '@jest/globals';
import { eventually } from './eventually.js';
import { freePort, Program } from './processes.js';

const STEP = /^```(\w+)\n([^]*?)^```|Ctrl-C in terminal (\d)/gm;
const PATIENCE_MS = 120_000;

/**
 * Does what a page of the manual tells its reader to do, up to the heading "Next":
 *
 * - A block that starts with a file name in a comment is saved under that name.
 * - A `sh` block is run, and left running if it starts with `# Terminal 1`.
 * - In a `console` block, each `$` command is repeated until it prints the lines below it. `…` stands for any text.
 * - "Ctrl-C in terminal 1" stops that terminal.
 *
 * The only change to the text is that free ports stand in for `ports`.
 */
export class WalkThrough {
  /** Maps each port number in the page's text to the free port that is used in its place. */
  readonly ports = new Map<number, number>();
  /** A hook that is called just before each Ctrl-C stops a terminal. */
  onStop = () => {};
  private readonly terminals = new Map<string, Program>();

  constructor(
    private readonly cwd: string,
    private readonly env: Record<string, string | undefined>,
  ) {}

  /** Carries out the page's steps, and returns the number of commands whose output was checked. */
  async follow(page: string, ports: number[]) {
    let [text] = readFileSync(page, 'utf8').split(/^## Next/m);
    for (const port of ports) this.ports.set(port, await freePort());
    text = text.replace(/\b\d{4}\b/g, (port) => `${this.ports.get(Number(port)) ?? port}`);
    let checked = 0;
    try {
      for (const [, language, code, stopped] of text.matchAll(STEP)) {
        if (stopped) await this.interrupt(stopped);
        else if (language === 'sh') await this.run(code);
        else if (language !== 'console') this.save(code);
        else for (const step of code.split(/^\$ /m).slice(1)) checked += await this.check(step);
      }
      return checked;
    } catch (error) {
      const outputs = [...this.terminals].map(([n, { output }]) => `Terminal ${n}:\n${output.slice(-2000)}`);
      throw new Error([error.message, ...outputs].join('\n\n'), { cause: error });
    } finally {
      await Promise.all([...this.terminals.values()].map((program) => signalGroup(program, 'SIGKILL')));
    }
  }

  private save(code: string) {
    const path = join(this.cwd, /^(?:#|\/\/) (\S+)\n/.exec(code)[1]);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, code);
  }

  private start(script: string) {
    // The first of the ports is the registry's. The `muster` command is given its URL, because the command would
    // otherwise look for the registry on the default port.
    const MUSTER_URL = `http://localhost:${[...this.ports.values()][0]}/eureka/`;
    return new Program('bash', ['-ec', script], {
      cwd: this.cwd,
      env: { ...this.env, MUSTER_URL },
      detached: true,
    });
  }

  private async run(script: string) {
    const program = this.start(script);
    const terminal = /^# Terminal (\d)/.exec(script)?.[1];
    if (terminal) {
      this.terminals.set(terminal, program);
      return;
    }
    if ((await program.exited) !== 0) throw new Error(`${script} failed:\n${program.output}`);
  }

  private async check(step: string) {
    const [command, ...lines] = step.trim().split('\n');
    const expectLines = async () => {
      const program = this.start(command);
      expect([command, await program.exited, program.output]).toEqual([command, 0, expect.any(String)]);
      for (const line of lines) expect(program.output).toMatch(patternOf(line));
    };
    await eventually(expectLines, PATIENCE_MS, 500);
    return 1;
  }

  private async interrupt(terminal: string) {
    this.onStop();
    await signalGroup(this.terminals.get(terminal), 'SIGINT');
    this.terminals.delete(terminal);
  }
}

function patternOf(line: string) {
  const escaped = line.replace(/[.*+?^${}()|[\]\\]/g, '\\$&');
  return new RegExp(`^${escaped.replace(/ +/g, ' +').replaceAll('…', '.*')} *$`, 'm');
}

/** Sends the signal to the program's whole process group, as a terminal does on Ctrl-C, and waits for the exit. */
function signalGroup({ child, exited }: Program, signal: NodeJS.Signals) {
  if (child.exitCode === null && child.signalCode === null) process.kill(-child.pid, signal);
  return exited;
}
