import { createServer } from 'node:http';
import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { closeStubs, stubServer } from '../../../test/support/stub-servers.js';
import { checkResponseFields, closePortOnly, sentContentType } from './node-http.js';

const log = { log: jest.fn(), warn: jest.fn() };
afterEach(async () => {
  log.warn.mockClear();
  await closeStubs();
});

describe('on this version of Node', () => {
  it('finds the fields of a response', () => {
    checkResponseFields(log);
    expect(log.warn).not.toHaveBeenCalled();
  });

  it('closes the port without cutting idle connections', async () => {
    const { server } = await stubServer(() => undefined, createServer());
    const closeIdleConnections = jest.spyOn(server, 'closeIdleConnections');
    closePortOnly(server, log);
    expect(server.listening).toBe(false);
    expect(closeIdleConnections).not.toHaveBeenCalled();
    expect(log.warn).not.toHaveBeenCalled();
  });
});

describe('on a version of Node that has moved these parts', () => {
  it('warns of each missing field, and knows no content type', () => {
    checkResponseFields(log, {});
    expect(log.warn.mock.calls.flat()).toEqual([
      expect.stringContaining('has moved ServerResponse.shouldKeepAlive'),
      expect.stringContaining('has moved ServerResponse._header'),
    ]);
    expect(sentContentType({})).toBeUndefined();
  });

  it("warns, and uses the server's own close", () => {
    const server = { close: jest.fn() };
    closePortOnly(server, log);
    expect(server.close).toHaveBeenCalledTimes(1);
    expect(log.warn).toHaveBeenCalledWith(expect.stringContaining('has moved net.Server'));
  });
});
