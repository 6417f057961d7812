import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { SystemClock } from '#common';
import { loadConfiguration } from '#config';
import type { ConfigQuery } from '#protocol';
import { CompositeSources } from '#registry-server/config-server/sources/composite-sources';
import { planSources } from '#registry-server/config-server/sources/source-plan';
import { FOLDER_TIMES, type FolderTimes } from '#registry-server/config-server/sources/watched-folder';
import { eventually } from './eventually.js';

export const ORDERS: ConfigQuery = { name: 'orders', profiles: 'default' };

/** Gives each test a folder of its own, and closes the sources that the test has opened. */
export function useSources(defaultTimes: FolderTimes = FOLDER_TIMES) {
  const opened: CompositeSources[] = [];
  const scratch = {
    path: '',

    write(files: Record<string, string>) {
      for (const [name, content] of Object.entries(files)) {
        mkdirSync(dirname(join(scratch.path, name)), { recursive: true });
        writeFileSync(join(scratch.path, name), content);
      }
    },

    /** Starts the sources that `server`, the options below `spring.cloud.config.server`, names. */
    open(server: object, times: Partial<FolderTimes> = {}) {
      const options = { spring: { cloud: { config: { server } } } };
      const plan = planSources(loadConfiguration({ options, env: {}, cwd: scratch.path }));
      const lines: string[] = [];
      const log = { log: (line: string) => lines.push(line), warn: (line: string) => lines.push(line) };
      const sources = new CompositeSources(plan, new SystemClock(), log, { ...defaultTimes, ...times });
      opened.push(sources);
      let changes = 0;
      sources.changes.subscribe(() => changes++);
      sources.start();

      const read = async (path: string, query: ConfigQuery) => {
        const files = (await sources.views(query)).flatMap(({ locations }) =>
          locations.flatMap((location) => location.find(path) ?? []),
        );
        return Promise.all(files.map(async (file) => String(await file.read())));
      };
      let shownAt = 0;
      return {
        sources,
        lines,
        changes: () => changes,

        /** Asks as a request does, and returns the file's text in each location that has it. */
        async texts(path: string, query = ORDERS, mayBeStale = false) {
          await sources.catchUp(query, { mayBeStale });
          return read(path, query);
        },

        /** Waits until a change has been announced after which the file has these texts, with no request's help. */
        async expectAnnounced(path: string, texts: string[], query = ORDERS) {
          const check = async () => {
            expect(changes).toBeGreaterThan(shownAt);
            expect(await read(path, query)).toEqual(texts);
          };
          await eventually(check, 20_000, 3);
          shownAt = changes;
        },
      };
    },
  };
  beforeEach(() => {
    scratch.path = realpathSync(mkdtempSync(join(tmpdir(), 'muster-sources-')));
  });
  afterEach(async () => {
    await Promise.all(opened.splice(0).map((sources) => sources.close()));
    rmSync(scratch.path, { recursive: true });
  });
  return scratch;
}
