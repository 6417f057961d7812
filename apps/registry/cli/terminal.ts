import { printable } from '#protocol';

/** What a command knows of the process that runs it. */
export interface Shell {
  readonly env: Readonly<Record<string, string | undefined>>;
  readonly cwd: string;
  readonly stdout: { write(text: string): unknown };
  readonly stderr: { write(text: string): unknown };
  /** Aborted when nobody reads the output any more. */
  readonly closed: AbortSignal;
}

/** One very long id pushes only its own row aside. */
const MAX_COLUMN_WIDTH = 72;

/** All output passes through here, so nothing that was registered can steer the terminal or forge a line. */
export class Terminal {
  constructor(private readonly shell: Shell) {}

  line(text: string): void {
    this.shell.stdout.write(`${printable(text)}\n`);
  }

  /** Goes to standard error, which leaves standard output to results. */
  note(text: string): void {
    this.shell.stderr.write(`${printable(text)}\n`);
  }

  /** The escapes that `printable` adds are JSON's own, so a parser gets the original text back. */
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

/** `45s`, `12m`, `3h` or `9d`. */
export function age(ms: number): string {
  const seconds = Math.max(0, Math.floor(ms / 1000));
  if (seconds < 120) return `${seconds}s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)}m`;
  return seconds < 172_800 ? `${Math.floor(seconds / 3600)}h` : `${Math.floor(seconds / 86_400)}d`;
}
