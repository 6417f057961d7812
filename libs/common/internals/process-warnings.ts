/** Prints warnings as Node prints its own, for code that has no logger and must not load Nest to get one. */
export const PROCESS_WARNINGS = {
  warn: (message: string): void => process.emitWarning(message, 'MusterWarning'),
};
