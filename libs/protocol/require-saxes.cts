/** Loads the XML parser on first use, since most fleets never send XML. Bundlers follow a literal `require`. */
export function requireSaxes(): typeof import('saxes') {
  return require('saxes');
}
