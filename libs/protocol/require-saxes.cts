/**
 * Loads the XML parser. It is called on first use rather than at start-up, because most deployments never send XML.
 * This file is CommonJS so that it can use a literal `require`, which is synchronous and which bundlers can follow.
 */
export function requireSaxes(): typeof import('saxes') {
  return require('saxes');
}
