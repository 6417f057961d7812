// Gives the same sources and requests to Spring's Config Server and to Muster. Set CONFIG_SERVER_SEED and
// CONFIG_SERVER_REQUESTS to try other generated ones.
import { readFileSync, realpathSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { startMuster } from '../support/muster-process.js';
import { freePort } from '../support/processes.js';
import { AWKWARD_CASES } from './config-server/awkward-cases.js';
import { DIFFERENCES, withoutCloneFolder } from './config-server/differences.js';
import { ask, type Outcome, type Request } from './config-server/exchange.js';
import { generatedRequest } from './config-server/generated-requests.js';
import { CIPHER, generatorFor, LAYOUTS } from './config-server/layouts.js';
import { cleanUp, temporaryFolder } from './support/folders.js';
import { START_MS, startJava } from './support/java.js';

const SEED = Number(process.env.CONFIG_SERVER_SEED ?? 1);
const REQUESTS = Number(process.env.CONFIG_SERVER_REQUESTS ?? 200);
const listed: (typeof DIFFERENCES)[string] = Object.assign({}, ...Object.values(DIFFERENCES));

describe.each(Object.entries(LAYOUTS))("Muster and Spring's Config Server, with %s", (kind, makeLayout) => {
  const dice = generatorFor(SEED);
  let labels: string[];
  let urls: string[];

  beforeAll(async () => {
    const layout = makeLayout(realpathSync(temporaryFolder()), dice);
    const port = await freePort();
    const [muster] = await Promise.all([
      startMuster([...layout.args, '--muster.security.anonymous-roles=config']),
      startJava(
        'config-server',
        [...layout.args, `--server.port=${port}`, '--server.address=127.0.0.1', '--logging.level.org=OFF'],
        { cwd: temporaryFolder(), jvm: [`-Djava.io.tmpdir=${temporaryFolder()}`] },
      ),
    ]);
    labels = layout.labels;
    urls = [`http://127.0.0.1:${port}/`, `http://127.0.0.1:${muster.port}/config/`];
  }, START_MS);
  afterAll(cleanUp);

  async function askBoth(request: Request) {
    const [spring, muster] = await Promise.all(urls.map((url) => ask(url, request)));
    return { spring: withoutCloneFolder(spring), muster };
  }

  it(
    'agree on generated requests',
    async () => {
      let answered = 0;
      for (let count = 0; count < REQUESTS; count++) {
        const request = generatedRequest(dice, labels);
        const { spring, muster } = await askBoth(request);
        expect({ request, ...muster }).toEqual({ request, ...spring });
        if (spring.status === 200) answered++;
      }
      // Two servers that both refused everything would also agree.
      expect(answered).toBeGreaterThan(0.5 * REQUESTS);
    },
    START_MS,
  );

  if (kind === 'folders') {
    it('agree on imports that name a path in a search location', async () => {
      const { spring, muster } = await askBoth({ path: 'importer/prod' });
      const parts = ({ body }: Outcome) => String(body).match(/(?<="part":")[^"]+/g);
      expect(parts(muster)).toEqual(parts(spring));
      expect(parts(muster)).toHaveLength(5);
    });

    it('differ on spaces around a ciphertext', async () => {
      const { spring, muster } = await askBoth({ path: 'spaced-default.properties' });
      expect(spring.body).toContain('invalid.spaced: <n/a>');
      expect(muster.body).toContain('spaced: sesame');
    });
  }

  if (kind === 'composite') {
    it('both encrypt with the key', async () => {
      for (const path of ['encrypt', 'encrypt/orders/prod']) {
        const { spring, muster } = await askBoth({ path, body: 'a b+é=' });
        expect({ ...muster, body: CIPHER.decrypt(muster.body as string) }).toEqual({
          ...spring,
          body: CIPHER.decrypt(spring.body as string),
        });
      }
      const { spring, muster } = await askBoth({ path: 'encrypt/status' });
      expect(muster).toEqual(spring);
    });

    it('differ on a text to encrypt that begins like a prefix', async () => {
      const { spring, muster } = await askBoth({ path: 'encrypt', body: '{"a":"b"}' });
      expect(spring.body).toMatch(/^\{"a":"b"\}[\da-f]+$/);
      expect(CIPHER.decrypt(muster.body as string)).toBe('{"a":"b"}');
    });

    it('differ on plain-text-encrypt', async () => {
      const { spring, muster } = await askBoth({ path: 'orders/default/main/sealed.properties' });
      expect([spring.body, muster.body]).toEqual([expect.stringContaining('a={cipher}'), 'a=sesame']);
    });
  }

  if (kind !== 'git') return;
  const cases = Object.entries(AWKWARD_CASES).map(
    ([name, { path, accept, body }], index): [string, Request] => [
      name,
      { path: path.replaceAll('NAME', `case${index}`), accept, body },
    ],
  );

  it.each(cases.filter(([name]) => !(name in listed)))('agree on %j', async (_, request) => {
    const { spring, muster } = await askBoth(request);
    expect(muster).toEqual(spring);
  });

  it.each(Object.entries(listed))('differ on %j', async (name, [springStatus, musterStatus, text = '']) => {
    const { spring, muster } = await askBoth(new Map(cases).get(name));
    expect([spring.status, muster.status]).toEqual([springStatus, musterStatus]);
    expect(muster).not.toEqual(spring);
    expect(`${muster.type} ${muster.body}`).toContain(text);
  });
});

it('the manual lists the differences', () => {
  const manual = readFileSync(new URL('../../docs/config-differences.md', import.meta.url), 'utf8');
  const rows = manual
    .split('## Differences from Spring')[1]
    .split('\n## ')[0]
    .match(/(?<=^\| )[^|]+/gm);
  expect(rows.slice(2).map((cell) => cell.trim())).toEqual(Object.keys(DIFFERENCES));
});
