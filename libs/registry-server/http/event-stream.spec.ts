import { expect, it, jest } from '@jest/globals';
import { beginEventStream } from './event-stream.js';
import type { RequestContext } from './request-context.js';

it.each([
  [1, 'close'],
  [2, undefined],
])('begins a stream over HTTP/%d with the connection header %s', (httpVersionMajor, connection) => {
  const writeHead = jest.fn<(status: number, headers: Record<string, string>) => void>();
  const context = {
    request: { httpVersionMajor, method: 'GET', socket: {} },
    response: { writeHead, removeHeader: () => undefined },
  };
  beginEventStream(context as unknown as RequestContext, {});
  expect(writeHead.mock.calls[0]![1].connection).toBe(connection);
});
