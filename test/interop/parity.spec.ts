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
    // Each node counts its deltas in its own way; clients only look at whether the number moves.
    if (call.path.includes('apps/delta')) {
      answer.document = answer.document?.map((line) =>
        line.replace(/(versions__delta = "?)\d+/, '$1<count>'),
      );
    }
    answers.push({ call: `${call.method} ${call.path} ${JSON.stringify(call.headers)}`, ...answer });
  }
  return answers;
}

/** Applies the removals that run through the whole script to an answer of Java's. */
function withDifferences(answer: Answer & { call: string }) {
  const { call, status, document = [] } = answer;
  const [first = ''] = document;

  // Java's errors are empty or a page of Spring Boot's. Muster leaves a 404 empty and otherwise names the cause.
  if (status >= 400 && (first === '' || first.startsWith('/timestamp = '))) {
    return status === 404
      ? { call, status }
      : { call, status, gzipped: false, document: [expect.any(String)] };
  }
  if (first.includes('cannot parse request body')) {
    return { ...answer, document: [...document, expect.stringMatching(/\/cause = ./)] };
  }
  // Java's compact list leaks a getter and has its version and hash last. Muster's is laid out like the full one.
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
