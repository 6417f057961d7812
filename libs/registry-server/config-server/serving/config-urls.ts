import type { ConfigQuery } from '#protocol';
import type { DocumentFormat } from '../answers/config-repository.js';

/** What the URL of a request to the Config Server asks for. */
export type ConfigUrl =
  | { readonly kind: 'environment'; readonly query: ConfigQuery }
  | { readonly kind: 'document'; readonly query: ConfigQuery; readonly format: DocumentFormat }
  | { readonly kind: 'file'; readonly query: ConfigQuery; readonly path: string }
  | { readonly kind: 'encrypt'; readonly query?: ConfigQuery }
  | { readonly kind: 'encrypt-status'; readonly query?: undefined };

const EXTENSION = /\.(yml|yaml|properties|json)$/;
/** Spring does not take the last of two segments for a list of profiles if it looks like the name of a document. */
const LIKE_A_DOCUMENT = /\b\.(?:ya?ml|properties|json)\b/;

/**
 * Tells Spring's routes apart as Spring does, by the decoded segments that follow the prefix. Returns `undefined` if
 * none matches. `useDefaultLabel` says that the URL has the query parameter of that name, whatever its value.
 */
export function parseConfigUrl(
  method: string | undefined,
  segments: readonly string[],
  useDefaultLabel: boolean = false,
): ConfigUrl | undefined {
  if (method === 'POST') return parseEncrypt(segments);
  if (method !== 'GET' && method !== 'HEAD') return undefined;
  const [first, second, third] = segments;
  if (first === undefined) return undefined;
  if (second === undefined) return parseDocument(first, undefined);
  if (third === undefined) {
    if (first === 'encrypt' && second === 'status') return { kind: 'encrypt-status' };
    if (LIKE_A_DOCUMENT.test(second)) return parseDocument(second, first);
    return { kind: 'environment', query: queryOf(first, second, undefined) };
  }
  const query = queryOf(first, second, useDefaultLabel ? undefined : third);
  const path = segments.slice(useDefaultLabel ? 2 : 3).join('/');
  return path ? { kind: 'file', query, path: withSlashes(path) } : { kind: 'environment', query };
}

function parseEncrypt([first, ...rest]: readonly string[]): ConfigUrl | undefined {
  if (first !== 'encrypt') return undefined;
  if (rest.length === 0) return { kind: 'encrypt' };
  return rest.length === 2 ? { kind: 'encrypt', query: queryOf(rest[0]!, rest[1]!, undefined) } : undefined;
}

/** `{name}-{profiles}.yml` is split at its last hyphen, so a name may have hyphens and a profile may not. */
function parseDocument(segment: string, label: string | undefined): ConfigUrl | undefined {
  const extension = EXTENSION.exec(segment);
  const hyphen = segment.lastIndexOf('-');
  if (!extension || hyphen < 0) return undefined;
  const query = queryOf(segment.slice(0, hyphen), segment.slice(hyphen + 1, extension.index), label);
  return { kind: 'document', query, format: extension[1] as DocumentFormat };
}

function queryOf(name: string, profiles: string, label: string | undefined): ConfigQuery {
  const query = { name: withSlashes(name), profiles };
  return label === undefined ? query : { ...query, label: withSlashes(label) };
}

function withSlashes(text: string): string {
  return text.replaceAll('(_)', '/');
}
