import { afterAll, beforeAll, describe, expect, it, jest } from '@jest/globals';
import { DIFFERENCES } from './parity/differences.js';
import { exchange, type Answer, type Call } from './parity/exchange.js';
import { SCRIPT } from './parity/script.js';
import { cleanUp } from './support/folders.js';
import { START_MS, startJavaEureka } from './support/java.js';
import { startLoneMuster } from './support/muster.js';

jest.setTimeout(START_MS);

let java: string;
let muster: string;

beforeAll(async () => {
  [{ url: java }, { url: muster }] = await Promise.all([startJavaEureka(), startLoneMuster()]);
});
afterAll(cleanUp);

async function answersOf(serviceUrl: string, calls: Call[]) {
  const answers: (Answer & { call: string })[] = [];
  for (const call of calls) {
    const answer = await exchange(serviceUrl, call);
    // The version number of a delta is masked. Each server counts versions in its own way, and clients only check
    // whether the number has changed.
    if (call.path.includes('apps/delta')) {
      answer.document = answer.document?.map((line) =>
        line.replace(/(versions__delta = "?)\d+/, '$1<count>'),
      );
    }
    answers.push({ call: `${call.method} ${call.path} ${JSON.stringify(call.headers)}`, ...answer });
  }
  return answers;
}

/**
 * Turns an answer from Java Eureka into the answer expected from Muster, by applying the intended differences that
 * affect many calls of the script.
 */
function withDifferences(answer: Answer & { call: string }) {
  const { call, status, document = [] } = answer;
  const [first = ''] = document;

  // Java's error responses are empty or hold Spring Boot's error page. Muster sends an empty body with a 404, and a
  // body that names the cause with any other error.
  if (status >= 400 && (first === '' || first.startsWith('/timestamp = '))) {
    return status === 404
      ? { call, status }
      : { call, status, gzipped: false, document: [expect.any(String)] };
  }
  if (first.includes('cannot parse request body')) {
    return { ...answer, document: [...document, expect.stringMatching(/\/cause = ./)] };
  }
  // Java's compact list has a stray `registeredApplicationsEmpty` field, and puts the version and the hash last.
  // Muster's compact list has no such field, and puts them first as the full list does.
  if (document.at(-3)?.includes('/registeredApplicationsEmpty = ')) {
    return { ...answer, document: [...document.slice(-2), ...document.slice(0, -3)] };
  }
  return answer;
}

describe('Muster answers as Java Eureka does', () => {
  it.each(Object.keys(SCRIPT))('%s', async (name) => {
    const expected = (await answersOf(java, SCRIPT[name])).map(withDifferences);
    expect(await answersOf(muster, SCRIPT[name])).toEqual(expected);
  });
});

describe('Muster differs from Java Eureka', () => {
  it.each(Object.keys(DIFFERENCES))('%s', async (name) => {
    const { calls, ...outcomes } = DIFFERENCES[name];
    const last = {
      java: (await answersOf(java, calls)).at(-1),
      muster: (await answersOf(muster, calls)).at(-1),
    };
    for (const [server, [status, ...lines]] of Object.entries(outcomes)) {
      const { document = [] } = last[server];
      expect({ server, status: last[server].status, document }).toEqual({
        server,
        status,
        document: expect.arrayContaining(lines),
      });
    }
    expect(last.muster).not.toEqual(last.java);
  });
});
