import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { parse } from 'yaml';
import { RouteTable } from '#registry-server/http/route-table';
import { ServedFolder, tokenKeys } from '../support/config-server.js';
import { registration } from '../support/instances.js';
import { closeRegistries, type RegistryApp, startRegistry } from '../support/registry-app.js';

const api = parse(readFileSync(new URL('../../docs/openapi.yaml', import.meta.url), 'utf8'));
const allOperations = Object.entries<any>(api.paths).flatMap(([path, item]) =>
  Object.entries<any>(item)
    .filter(([key]) => key !== 'parameters' && key !== 'servers')
    .map(([method, rest]) => ({ ...rest, path, method: method.toUpperCase() })),
);
// The Config Server's paths are outside `/eureka`, and are not listed in the route table.
const operations = allOperations.filter((operation) => operation['x-access'] !== 'config');
const configOperations = allOperations.filter((operation) => !operations.includes(operation));
const resolved = (node) =>
  node.$ref
    ?.split('/')
    .slice(1)
    .reduce((at, key) => at[key], api) ?? node;

const LOGIN = { authorization: 'Bearer token-of-the-test' };
const TYPED = { ...LOGIN, 'content-type': 'application/json', accept: 'application/json' };
/** Variations of a request. Each is sent to every route, once for a registered instance and once for an unknown one. */
const ATTEMPTS = [
  { headers: {} },
  { headers: { ...TYPED, 'x-muster-dashboard': '1' } },
  { headers: TYPED, query: '?value=DOWN&status=DOWN' },
  { headers: TYPED, query: '?lastDirtyTimestamp=x&listedForMs=x&page=x&regions=nowhere' },
  { headers: { ...TYPED, 'x-netflix-discovery-replication': 'true' }, query: '?lastDirtyTimestamp=1' },
  { headers: { ...LOGIN, accept: 'image/png', 'content-type': 'image/png' } },
];

/** Returns the paths inside `value` at which a key or a type does not match the OpenAPI `schema`. */
function undescribed(value, schema, at = ''): string[] {
  const {
    type,
    properties = {},
    additionalProperties,
    items,
    required = [],
    enum: choices,
  } = resolved(schema);
  const actual = Array.isArray(value) ? 'array' : Number.isInteger(value) ? 'integer' : typeof value;
  if (actual !== type || choices?.includes(value) === false || required.some((key) => !(key in value)))
    return [at];
  if (typeof value !== 'object') return [];
  return Object.entries(value).flatMap(([key, part]) => {
    const described = items ?? properties[key] ?? additionalProperties;
    return described ? undescribed(part, described, `${at}/${key}`) : [`${at}/${key}`];
  });
}

let registry: RegistryApp;

beforeAll(async () => {
  const keys = {
    'muster.security.tokens[0].name': 'test',
    'muster.security.tokens[0].token': 'token-of-the-test',
    'muster.security.tokens[0].roles': 'peer',
  };
  registry = await startRegistry({ keys });
});
afterAll(closeRegistries);

describe('docs/openapi.yaml', () => {
  it("has the server's routes and their roles, and no others", () => {
    const served = registry.app
      .get(RouteTable)
      .routes.map(({ method, path, access }) => `${method} /${path.replace(/:(\w+)/g, '{$1}')} ${access}`);
    const described = operations.map(({ method, path, ...rest }) => `${method} ${path} ${rest['x-access']}`);
    expect(described.sort()).toEqual(served.sort());
  });

  it('describes the status and the document of each real answer', async () => {
    const seen = new Set<number>();
    for (const { method, path, responses } of operations) {
      await registry.send('POST', 'apps/ORDERS', registration('ORDERS', 'orders'), LOGIN);
      for (const name of ['orders', 'unknown']) {
        for (const { headers, query = '' } of ATTEMPTS) {
          const body = method === 'POST' ? JSON.stringify(registration('ORDERS', 'orders')) : undefined;
          const url = registry.url + path.slice(1).replace(/\{\w+\}/g, name) + query;
          const answer = await fetch(url, { method, headers, body });
          const response = responses[answer.status];
          expect([method, url, answer.status, !!response]).toEqual([method, url, answer.status, true]);
          seen.add(answer.status);
          const type = answer.headers.get('content-type') ?? '';
          const schema = resolved(response).content?.[type]?.schema;
          if (schema) expect(undescribed(await answer.json(), schema)).toEqual([]);
          else await (type.includes('event-stream') ? answer.body!.cancel() : answer.text());
        }
      }
    }
    expect([...seen]).toEqual(expect.arrayContaining([200, 204, 400, 401, 403, 404, 406, 409, 415]));
  });

  it("describes the Config Server's routes, with the status and the type of each answer", async () => {
    const folder = new ServedFolder({ 'orders.yml': 'a: 1', 'broken.yml': 'a: [' });
    const tokens = tokenKeys({ all: { roles: 'config' }, reader: { roles: 'read' } });
    const { port } = await startRegistry({ keys: { ...folder.keys, ...tokens, 'encrypt.key': 'key' } });
    const parts = { profiles: 'default', label: 'main', format: 'yml', path: 'orders.yml' };
    const attempts = [
      ['orders', 'all'],
      ['orders', 'reader'],
      ['orders', 'wrong'],
      ['broken', 'all'],
      ['..(_)x', 'all'],
    ];
    try {
      expect(configOperations).toHaveLength(8);
      for (const { method, path, responses } of configOperations) {
        for (const [name, token] of attempts) {
          const url = `http://127.0.0.1:${port}/config${path.replace(/\{(\w+)\}/g, (_, key) => parts[key] ?? name)}`;
          const body = method === 'POST' ? 'text' : undefined;
          const answer = await fetch(url, { method, body, headers: { authorization: `Bearer ${token}` } });
          await answer.text();
          expect([url, Object.keys(responses)]).toEqual([url, expect.arrayContaining([`${answer.status}`])]);
          if (name !== 'orders' || token !== 'all') continue;
          const type = answer.headers.get('content-type')!.split(';')[0];
          expect([url, answer.status, type in resolved(responses[200]).content]).toEqual([url, 200, true]);
        }
      }
    } finally {
      folder.remove();
    }
  });
});
