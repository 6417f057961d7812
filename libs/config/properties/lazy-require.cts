/**
 * Dependencies that are loaded at the moment of need, synchronously, so that a start pays only for what it
 * uses. The file is CommonJS because a literal `require` is the one way to do so that bundlers follow.
 */
export const lazyRequire = {
  classValidator: (): typeof import('class-validator') => require('class-validator'),
  dotProperties: (): typeof import('dot-properties') => require('dot-properties'),
  forge: (): typeof import('node-forge') => require('node-forge'),
  levenshtein: (): typeof import('fastest-levenshtein') => require('fastest-levenshtein'),
  yaml: (): typeof import('yaml') => require('yaml'),
};
