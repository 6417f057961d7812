/** The value below which `fraction` of the samples lie. */
export function percentile(samples, fraction) {
  const sorted = Float64Array.from(samples).sort();
  return sorted[Math.max(0, Math.ceil(sorted.length * fraction) - 1)];
}

export const median = (samples) => percentile(samples, 0.5);

/** Formats a number with three significant digits. A benchmark is not precise enough to justify more. */
export const figure = (value) => value.toLocaleString('en-US', { maximumSignificantDigits: 3 });

/** Formats rows of text as a Markdown table. The first row is the heading. */
export function table([heading, ...rows]) {
  const widths = heading.map((_, column) =>
    Math.max(3, ...[heading, ...rows].map((row) => row[column].length)),
  );
  const line = (cells) => `| ${cells.map((cell, column) => cell.padEnd(widths[column])).join(' | ')} |`;
  return [heading, widths.map((width) => '-'.repeat(width)), ...rows].map(line).join('\n');
}

/** Prints a progress message to standard error, so that standard output holds only the results. */
export function progress(text) {
  console.error(`[${(performance.now() / 1000).toFixed(0).padStart(4)} s] ${text}`);
}
