// Spring sends a login whose placeholder is unset as it is written, and so reads a Config Server that needs no login.
// Muster reads such a server too, but leaves that login out.
import { type Layers, membersIn } from '../environment/layers.js';
import type { Property } from '../properties/property.js';

const PREFIX = 'spring.cloud.config';
const LOGIN_KEYS = ['username', 'password', 'token', 'headers'];

/** Removes each login that still holds a placeholder from a list of URLs. */
export function withoutUnsetUrlLogins(urls: string): string {
  return urls
    .split(/(?=,\s*[a-z]+:\/\/)/i)
    .map((url) => url.replace(/(?<=:\/\/).*@/s, (login) => (login.includes('${') ? '' : login)))
    .join('');
}

/** Returns the layers without the parts of the Config Server's login that cannot be resolved, and the first reason. */
export function withoutUnsetLogins(layers: Layers): { layers: Layers; problem?: string } {
  const inForce = (key: string): Property[] =>
    layers.sources
      .flatMap((source) => membersIn(source, `${PREFIX}.${key}`))
      .map(({ property }) => property)
      .filter((property) => layers.find(property.name) === property);
  const replacements = new Map<string, Property[]>();
  let first: string | undefined;
  for (const key of ['uri', ...LOGIN_KEYS]) {
    for (const property of inForce(key)) {
      const { text, problem } = layers.attempt(property);
      const urls = withoutUnsetUrlLogins(text);
      if (problem === undefined || (key === 'uri' && (urls === text || urls.includes('${')))) continue;
      replacements.set(property.relaxedName, key === 'uri' ? [{ ...property, text: urls }] : []);
      first ??= problem;
    }
  }
  if (first === undefined) return { layers };
  const sources = layers.sources.map((source) => ({
    ...source,
    properties: source.properties.flatMap((property) => replacements.get(property.relaxedName) ?? property),
  }));
  return { layers: layers.only(sources), problem: first };
}
