import { expect, it } from '@jest/globals';
import { eventually } from '../../../test/support/eventually.js';
import { Program } from '../../../test/support/processes.js';
import { isWatchCommand, readFromProc, readFromPs } from './nest-watcher.js';

it.each([
  ['node /app/node_modules/.bin/nest start --watch', true],
  ['node /app/node_modules/@nestjs/cli/bin/nest.js start orders --debug -w -b swc', true],
  ['node /home/nest/bin/nest start --watch -- --port 1', true],
  ['node /app/node_modules/.bin/nest start', false],
  ['node /app/node_modules/.bin/nest start --watchAssets --webpack', false],
  ['node /app/node_modules/.bin/nest start -- --watch', false],
  ['node /app/node_modules/.bin/nest build --watch', false],
  ['node /usr/bin/pm2 start --watch', false],
  ['start --watch', false],
])("takes `%s` for Nest's watcher: %s", (line, expected) => {
  expect(isWatchCommand(line.split(' '))).toBe(expected);
});

it.each(process.platform === 'linux' ? [readFromProc, readFromPs] : [readFromPs])(
  "reads a process's parent and arguments with %p",
  async (read) => {
    const program = new Program('sleep', ['600']);
    try {
      // Linux shows an empty command line for a moment while it loads a new program.
      await eventually(() =>
        expect(read(program.child.pid!)).toEqual({ parentId: process.pid, args: ['sleep', '600'] }),
      );
    } finally {
      await program.stop();
    }
  },
);
