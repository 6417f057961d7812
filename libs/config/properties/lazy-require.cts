/**
 * Loads dependencies synchronously when they are first needed, so that a start pays only for those that it uses.
 * The file is CommonJS because a literal `require` is the only synchronous, lazy import that bundlers can follow.
 */
export const lazyRequire = {
  classValidator: (): typeof import('class-validator') => require('class-validator'),
  dotProperties: (): typeof import('dot-properties') => require('dot-properties'),
  forge: (): typeof import('node-forge') => require('node-forge'),
  levenshtein: (): typeof import('fastest-levenshtein') => require('fastest-levenshtein'),
  yaml: (): typeof import('yaml') => require('yaml'),
};
