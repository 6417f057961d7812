import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { readAhead } from './read-ahead.js';

const BODIES = {
  json: ['application/json', Buffer.from('{"name":"Zoë"}')],
  marked: ['application/json', Buffer.from('\uFEFF[1]')],
  form: ['application/x-www-form-urlencoded', Buffer.from('a=1&b=%C3%BC')],
  binary: ['application/octet-stream', Buffer.from([0xff, 0, 0xc3])],
  long: ['text/plain', Buffer.from('ü'.repeat(200_000))],
  empty: ['text/plain', Buffer.alloc(0)],
} as const;

const hex = (bytes: ArrayBuffer) => Buffer.from(bytes).toString('hex');
const USES: Record<string, (response: any) => unknown> = {
  text: (response) => response.text(),
  json: async (response) => JSON.stringify(await response.json()),
  arrayBuffer: async (response) => hex(await response.arrayBuffer()),
  bytes: async (response) => hex(await response.bytes()),
  blob: (response) => response.blob().then(({ type, size }: Blob) => [type, size].join()),
  formData: async (response) => [...(await response.formData())].join(),
  forward: (response) => new Response(response.body, response).text(),
  lock: (response) => response.body.getReader() && 'locked',
  cancel: (response) => response.body.cancel(),
  look: (response) => [response.bodyUsed, response.body.locked].join(),
  clone: async (response) => {
    const copy = response.clone();
    return [
      copy.url,
      copy.status,
      copy.statusText,
      copy.type,
      copy.headers.get('x-a'),
      await copy.text(),
    ].join();
  },
};

const server = createServer((request, response) => {
  const [type, bytes] = BODIES[request.url!.slice(1) as keyof typeof BODIES];
  response
    .writeHead(201, 'Made', { 'content-type': type, 'content-length': bytes.length, 'x-a': 'b' })
    .end(bytes);
});
const get = (name: string) => fetch(`http://127.0.0.1:${(server.address() as AddressInfo).port}/${name}`);

beforeAll(() => once(server.listen(0, '127.0.0.1'), 'listening'));
afterAll(() => server.close().closeAllConnections());

async function outcomes(response: Response, uses: string[]) {
  const seen: unknown[] = [];
  for (const use of uses) {
    try {
      seen.push(await USES[use]!(response));
    } catch (error) {
      seen.push((error as Error).name);
    }
  }
  return { uses, seen, bodyUsed: response.bodyUsed, keys: Object.keys(response) };
}

describe('a response that was read ahead', () => {
  const uses = Object.keys(USES);

  it.each(Object.keys(BODIES))('gives the body "%s" as fetch does', async (name) => {
    for (const use of uses.filter((it) => it !== 'lock' && it !== 'look'))
      expect(await outcomes(await readAhead(await get(name)), [use])).toEqual(
        await outcomes(await get(name), [use]),
      );
  });

  it.each(uses)('allows after %s what fetch allows', async (first) => {
    for (const pair of uses.map((second) => [first, second]))
      expect(await outcomes(await readAhead(await get('json')), pair)).toEqual(
        await outcomes(await get('json'), pair),
      );
  });

  it('has headers that a caller may edit, as in the first release', async () => {
    const response = await readAhead(await get('json'));
    response.headers.set('x-a', 'edited');
    expect([response.headers.get('x-a'), response.clone().headers.get('x-a')]).toEqual(['edited', 'edited']);
  });

  it('gives a clone the headers that were edited after a look at the body', async () => {
    const response = await readAhead(await get('json'));
    expect(response.bodyUsed).toBe(false);
    response.headers.set('x-a', 'edited');
    const copy = response.clone();
    expect([copy.headers.get('x-a'), await copy.text()]).toEqual(['edited', await response.text()]);
  });
});
