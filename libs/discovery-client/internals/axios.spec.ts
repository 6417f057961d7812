import { afterEach, expect, it, jest } from '@jest/globals';
import { Logger } from '@nestjs/common';
import axios from 'axios';
import { answering, closeStubs, stubServer } from '../../../test/support/stub-servers.js';
import { redirectOriginOf } from './axios.js';

const warn = jest.spyOn(Logger.prototype, 'warn').mockImplementation(() => {});

afterEach(closeStubs);

it('the installed axios says where a redirect leads', async () => {
  const target = await stubServer(answering(200, 'ok'));
  const moved = await stubServer((_, response) => response.writeHead(302, { location: target.origin }).end());
  const origins = [];
  await axios.get(moved.origin, {
    proxy: false,
    beforeRedirect: (next) => origins.push(redirectOriginOf(next)),
  });
  expect(origins).toEqual([target.origin]);
  expect(warn).not.toHaveBeenCalled();
});

it('an axios that has moved href gets a warning, and the origin is unknown', () => {
  expect(redirectOriginOf({ hostname: 'orders-1.example' })).toBeUndefined();
  expect(warn.mock.calls).toEqual([
    [expect.stringContaining('This version of axios has moved the field href')],
  ]);
});
