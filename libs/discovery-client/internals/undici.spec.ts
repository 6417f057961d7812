import { runInThisContext } from 'node:vm';
import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { Logger } from '@nestjs/common';
import { balancing } from '../../../test/support/balancing.js';
import { answering, closeStubs, stubServer } from '../../../test/support/stub-servers.js';
import { dispatchObserved, globalDispatcher, headersByName, receiveAhead } from './undici.js';

const warn = jest.spyOn(Logger.prototype, 'warn').mockImplementation(() => {});
const warnings = () => warn.mock.calls.map(([message]) => message);
const REQUEST = { origin: 'http://orders', path: '/', method: 'GET' };

afterEach(() => {
  warn.mockClear();
  return closeStubs();
});

describe("the installed Node's fetch", () => {
  it('has every private part that Muster uses, and reports the progress of a request', async () => {
    const { origin } = await stubServer(answering(200, 'ok'));
    const steps = [];
    const observer = {
      onCreated: () => steps.push('created'),
      onSent: () => steps.push('sent'),
      onHead: (status) => steps.push(status),
      onError: (error) => steps.push(error),
    };
    let headers;
    const dispatch = (options, handler) => {
      headers = headersByName(options);
      receiveAhead(handler, 100, () => steps.push('body'));
      return dispatchObserved(globalDispatcher(), options, handler, observer);
    };
    const response = await fetch(origin, { headers: { 'x-a': '1' }, dispatcher: { dispatch } as never });
    expect(await response.text()).toBe('ok');
    expect(steps).toEqual(['created', 'sent', 200, 'body']);
    expect(headers).toMatchObject({ 'x-a': '1' });
    expect(warnings()).toEqual([]);
  });
});

describe('a Node that has moved', () => {
  it('the global dispatcher gets a warning, and calls are still made', async () => {
    const { http } = balancing({ orders: ['http://orders-1.example'] });
    const dispatcher = globalDispatcher();
    const nodeGlobal = runInThisContext('globalThis');
    const symbols = Object.getOwnPropertySymbols(nodeGlobal).filter((key) => nodeGlobal[key] === dispatcher);
    const plainFetch = jest.spyOn(globalThis, 'fetch').mockResolvedValue(new Response('ok'));
    for (const symbol of symbols) nodeGlobal[symbol] = undefined;
    try {
      await http.fetch('http://orders/');
      expect(plainFetch.mock.calls).toMatchObject([
        ['http://orders-1.example:80/', { dispatcher: undefined }],
      ]);
    } finally {
      for (const symbol of symbols) nodeGlobal[symbol] = dispatcher;
      plainFetch.mockRestore();
    }
    expect(warnings()).toEqual([expect.stringContaining('the global dispatcher of fetch')]);
  });

  it("the handler's methods gets a warning, and no call waits for its body", () => {
    const onEnd = jest.fn();
    receiveAhead({ onChunk: () => {} }, 100, onEnd);
    expect(onEnd.mock.calls).toEqual([[]]);
    expect(warnings()).toEqual([expect.stringContaining('through which fetch receives a body')]);
  });

  it('the headers to a list gets a warning, and they are not passed on', () => {
    expect(() => headersByName({ ...REQUEST, headers: ['x-key', 'secret'] })).toThrow('cannot be read');
    expect(warnings()).toEqual([expect.stringContaining('the headers that fetch gives its dispatcher')]);
  });
});
