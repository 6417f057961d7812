import { printable } from '#protocol';

/** The environment, working folder and output streams of the process that runs a command. Tests pass their own. */
export interface Shell {
  readonly env: Readonly<Record<string, string | undefined>>;
  readonly cwd: string;
  readonly stdout: { write(text: string): unknown };
  readonly stderr: { write(text: string): unknown };
  /** Is aborted when standard output can no longer be written, for example because the reader of a pipe has exited. */
  readonly closed: AbortSignal;
}

/** A cell that is longer than this does not widen its column. It shifts only the rest of its own row. */
const MAX_COLUMN_WIDTH = 72;

/**
 * Writes a command's output. It escapes control characters, because names and metadata come from whoever registered an
 * instance, and could otherwise send commands to the terminal or fake a line of output.
 */
export class Terminal {
  constructor(private readonly shell: Shell) {}

  line(text: string): void {
    this.shell.stdout.write(`${printable(text)}\n`);
  }

  /** Writes a line to standard error, so that standard output holds only the command's results. */
  note(text: string): void {
    this.shell.stderr.write(`${printable(text)}\n`);
  }

  /**
   * Writes `value` as JSON. `printable` escapes control characters in JSON's own notation, so a parser still gets the
   * original text.
   */
  json(value: unknown): void {
    this.shell.stdout.write(`${JSON.stringify(value, null, 2).split('\n').map(printable).join('\n')}\n`);
  }

  table(headings: readonly string[], rows: readonly (readonly (string | number)[])[]): void {
    const cells = [headings, ...rows].map((row) => row.map((cell) => printable(String(cell)) || '-'));
    const widths = headings.map((_, column) =>
      cells.reduce((widest, row) => {
        const { length } = row[column]!;
        return length > MAX_COLUMN_WIDTH ? widest : Math.max(widest, length);
      }, 0),
    );
    const lines = cells.map((row) => row.map((cell, column) => cell.padEnd(widths[column]!)).join('  '));
    this.shell.stdout.write(lines.map((line) => `${line.trimEnd()}\n`).join(''));
  }
}

/** Formats a duration in one rough unit, such as `45s`, `12m`, `3h` or `9d`. */
export function age(ms: number): string {
  const seconds = Math.max(0, Math.floor(ms / 1000));
  if (seconds < 120) return `${seconds}s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)}m`;
  return seconds < 172_800 ? `${Math.floor(seconds / 3600)}h` : `${Math.floor(seconds / 86_400)}d`;
}
