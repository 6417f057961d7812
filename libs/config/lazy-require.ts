import { createRequire } from 'node:module';

/** Loads a dependency at the moment of need, synchronously, so that a start pays only for what it uses. */
export const lazyRequire: <Exports>(id: string) => Exports = createRequire(import.meta.url);
