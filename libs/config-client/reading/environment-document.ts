import type { ConfigPropertySource } from '#protocol';
import { ReadFailure } from './read-failure.js';

const MAX_SOURCES = 1000;
const MAX_VALUES = 200_000;
const MAX_DEPTH = 64;
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

interface Environment {
  readonly propertySources: readonly ConfigPropertySource[];
  readonly version?: unknown;
  readonly state?: unknown;
}

/** Parses a Config Server's answer. Throws if it is something else, such as a login page. */
export function parseEnvironment(text: string): Environment {
  const environment = parseJson(text.replace(/^\uFEFF/, ''));
  if (!isEnvironment(environment))
    throw new ReadFailure(
      'bad-answer',
      "answered with something other than settings: check the URL's path and the login",
    );
  const { propertySources } = environment;
  if (propertySources.length > MAX_SOURCES || countValues(propertySources, 0) > MAX_VALUES) {
    throw new ReadFailure(
      'bad-answer',
      `answered with more than ${MAX_SOURCES} property sources, ${MAX_VALUES} values or ${MAX_DEPTH} levels`,
    );
  }
  return environment;
}

/** Returns an answer's property sources, and the one in which Spring's client shows the answer's version and state. */
export function sourcesOf({ propertySources, version, state }: Environment): ConfigPropertySource[] {
  const source = { 'config.client.version': version || undefined, 'config.client.state': state || undefined };
  return [...propertySources, { name: 'configClient', source }];
}

/**
 * Returns `undefined` for invalid JSON, since the parser's error would quote the text. A number that JavaScript would
 * change, such as a 19-digit id or `1.0`, becomes a string.
 */
function parseJson(text: string): unknown {
  try {
    const parsed: unknown = JSON.parse(text);
    const exact = text.replace(STRING_OR_NUMBER, (token) =>
      token.startsWith('"') || String(Number(token)) === token ? token : `"${token}"`,
    );
    return exact === text ? parsed : JSON.parse(exact);
  } catch {
    return undefined;
  }
}

function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

function isEnvironment(value: unknown): value is Environment {
  return (
    isRecord(value) &&
    Array.isArray(value.propertySources) &&
    value.propertySources.every(
      (each) => isRecord(each) && typeof each.name === 'string' && isRecord(each.source),
    )
  );
}

function countValues(value: unknown, depth: number): number {
  if (typeof value !== 'object' || value === null) return 1;
  if (depth > MAX_DEPTH) return Infinity;
  return Object.values(value).reduce((sum: number, each) => sum + countValues(each, depth + 1), 0);
}
