// Checks the Dockerfile and the systemd unit, as far as that is possible without a container engine or a running
// systemd.
import { cpSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { afterAll, expect, it, jest } from '@jest/globals';
import { registration } from '../support/instances.js';
import { freePort, Program } from '../support/processes.js';
import { execute } from './support/builds.mjs';
import { cleanUp, temporaryFolder } from './support/folders.js';
import { printed, START_MS } from './support/java.js';

const MANUAL = readFileSync('docs/deployment.md', 'utf8');
const blockOf = (language) => MANUAL.split(`\`\`\`${language}\n`)[1].split('```')[0];

jest.setTimeout(START_MS);
afterAll(cleanUp);

/** Writes `content` to a file, runs a checking command on that file, and returns its exit code and its output. */
async function checked(name, content, command, ...args) {
  const file = join(temporaryFolder(), name);
  writeFileSync(file, content);
  const checker = new Program(command, [...args, file]);
  return [await checker.exited, checker.output];
}

it('systemd finds nothing wrong with the unit', async () => {
  const unit = blockOf('ini').replace('/usr/local/bin/muster', process.execPath);
  const check = (text) => checked('muster.service', text, 'systemd-analyze', 'verify');
  expect(await check(unit)).toEqual([0, '']);
  expect((await check(unit.replace('StateDirectory', 'StateFolder')))[1]).toContain('StateFolder');
});

/**
 * Imitates `docker build` by running the Dockerfile's instructions with the local Node. The folder `root` stands in
 * for the image's file system, so it is put in front of each absolute path. The step that installs Debian's packages
 * is left out, because it would change this machine.
 */
async function buildImage(root) {
  const rooted = (text) => text.replace(/(?<=^|[ =])\/(?=\w)/g, `${root}/`);
  const admitted = readFileSync('.dockerignore', 'utf8').match(/(?<=^!).+/gm);
  const image = { cwd: root, env: {}, command: [] };
  const copy = (source, target) => cpSync(source, resolve(image.cwd, target), { recursive: true });
  const instructions = {
    WORKDIR: (path) => {
      image.cwd = path;
      mkdirSync(path, { recursive: true });
    },
    COPY: (text) => {
      const words = text.split(' ');
      if (words[0].startsWith('--from=')) return copy(words[1], words[2]);
      for (const source of words[0] === '.' ? admitted : words.slice(0, -1))
        copy(source, join(words.at(-1), basename(source)));
    },
    // The options that set a folder's owner and group are removed, because only the root user may use them.
    RUN: (script) =>
      execute('sh', ['-c', script.replace(/ -[og] 1000/g, '')], image.cwd, {
        npm_config_prefer_offline: 'true',
      }),
    ENV: (text) =>
      Object.assign(image.env, Object.fromEntries(text.split(' ').map((pair) => pair.split('=')))),
    ENTRYPOINT: (list) => image.command.push(...JSON.parse(list)),
    CMD: (list) => image.command.push(...JSON.parse(list)),
  };
  mkdirSync(join(root, 'usr/local/bin'), { recursive: true });
  for (const [, name, text] of readFileSync('Dockerfile', 'utf8')
    .replaceAll('\\\n', '')
    .matchAll(/^([A-Z]+) (.+)/gm))
    if (!['FROM', 'USER', 'VOLUME', 'EXPOSE'].includes(name) && !text.includes('apt-get'))
      await instructions[name](rooted(text));
  return image;
}

it("the Dockerfile's steps give a server that keeps its state, and that has the dashboard and the Redis client", async () => {
  const root = temporaryFolder();
  const { cwd, env, command } = await buildImage(root);
  const port = await freePort();
  const start = (...args) => {
    const settings = {
      ...env,
      PATH: `${root}/usr/local/bin:${process.env.PATH}`,
      SERVER_PORT: `${port}`,
      SERVER_ADDRESS: '127.0.0.1',
    };
    return new Program(command[0], [...command.slice(1), ...args], { cwd, env: settings });
  };
  const first = start();
  await printed(first, /Listening at/);
  const request = {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify(registration('ORDERS', 'orders-1')),
  };
  expect((await fetch(`http://127.0.0.1:${port}/eureka/apps/ORDERS`, request)).status).toBe(204);
  expect((await fetch(`http://127.0.0.1:${port}/eureka/muster/dashboard/assets/main.js`)).status).toBe(200);
  expect(await first.stop()).toBe(0);

  const second = start(`--muster.cluster.redis.url=redis://127.0.0.1:${await freePort()}`);
  await printed(second, /var\/lib\/muster; instances restored: 1[^]*Out of step with Redis/);
});
