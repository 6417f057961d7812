import { describe, expect, it } from '@jest/globals';
import { ReplyError } from 'ioredis';
import { errorToReport } from './misconfiguration.js';

const down = new Error('connect ECONNREFUSED 127.0.0.1:26379');
const loading = new ReplyError('LOADING Redis is loading the dataset in memory');
const wrongPassword = new ReplyError('WRONGPASS invalid username-password pair');
const untrusted = new Error('self-signed certificate');

describe('when every host in the URL has failed', () => {
  it.each([
    ['a refused login rather than a host that is down', wrongPassword, down],
    ['an untrusted certificate rather than a host that is down', untrusted, down],
    ['an untrusted certificate rather than a server that is busy', untrusted, loading],
    ["a server's own words rather than a host that is down", loading, down],
  ])('the node reports %s, whichever came first', (_, reported, other) => {
    expect(errorToReport([reported, other])).toBe(reported);
    expect(errorToReport([other, reported])).toBe(reported);
  });
});
