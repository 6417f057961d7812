import { execFileSync } from 'node:child_process';
import {
  chmodSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { selfSigned } from '../support/certificates.js';
import { ORDERS, useSources } from '../support/config-sources.js';
import { eventually } from '../support/eventually.js';
import { startHttpRemote, TestRepository } from './support/git-remotes.js';

const scratch = useSources();
const PASSWORD = 'p@ss w"rd$(id)%s';
const remotes: Awaited<ReturnType<typeof startHttpRemote>>[] = [];
const environment = { ...process.env };
let repo: TestRepository;

async function serve(tls?: { key: string; cert: string }) {
  const remote = await startHttpRemote(scratch.path, tls);
  remotes.push(remote);
  return Object.assign(remote, { uri: `${remote.url}/repo` });
}

beforeEach(() => {
  repo = new TestRepository(join(scratch.path, 'repo'));
  repo.commit({ f: '1' });
  for (const name of Object.keys(process.env)) if (/_proxy$/i.test(name)) delete process.env[name];
  process.env.GIT_CONFIG_GLOBAL = join(scratch.path, 'gitconfig');
});

afterEach(async () => {
  for (const name of Object.keys(process.env)) delete process.env[name];
  Object.assign(process.env, environment);
  await Promise.all(remotes.splice(0).map((remote) => remote.close()));
});

describe('a remote over HTTP', () => {
  it("gets the login from the settings or the URI, which no file, name, log or user's helper gets", async () => {
    const remote = await serve();
    remote.login = `me:${PASSWORD}`;
    const basedir = join(scratch.path, 'base');
    const hooks = join(scratch.path, 'hooks');
    scratch.write({
      gitconfig: `[credential]\nhelper = store --file ${basedir}/stored\n[core]\nhooksPath = ${hooks}\n`,
      'hooks/reference-transaction': `#!/bin/sh\ntouch ${hooks}/ran\n`,
    });
    chmodSync(join(hooks, 'reference-transaction'), 0o755);
    const inUri = remote.uri.replace('//', `//me:${encodeURIComponent(PASSWORD)}@`);
    const bySettings = scratch.open({
      git: { uri: remote.uri, username: 'me', password: PASSWORD, basedir },
    });
    const byUri = scratch.open({ git: { uri: inUri } });
    const wrong = scratch.open({ git: { uri: inUri.replace('me:', 'you:') } });

    expect([await bySettings.texts('f'), await byUri.texts('f')]).toEqual([['1'], ['1']]);
    const location = (await byUri.sources.views(ORDERS))[0]!.locations[0]!;
    expect(location.nameOf(location.find('f')!)).toBe(`${remote.uri}/f`);
    await expect(wrong.texts('f')).rejects.toThrow('the remote refused the login');
    expect(wrong.lines).toEqual([
      'The source git cannot be read: the remote refused the login. Requests that need it get 503.',
    ]);
    const stored = readdirSync(basedir, { recursive: true, encoding: 'utf8' }).map((name) =>
      join(basedir, name),
    );
    for (const path of stored.filter((each) => statSync(each).isFile()))
      expect(readFileSync(path, 'latin1')).not.toMatch(/p(@|%40)ss/);
    expect(existsSync(join(hooks, 'ran'))).toBe(false);
  });

  it('does not give the login to another host that it is redirected to', async () => {
    const [remote, other] = [await serve(), await serve()];
    remote.redirectTo = other.url;
    other.login = `me:${PASSWORD}`;
    const source = scratch.open({ git: { uri: remote.uri, username: 'me', password: PASSWORD } });
    await expect(source.texts('f')).rejects.toThrow('refused the login');
    expect(other.requests.map(({ headers }) => headers.authorization)).toEqual([undefined]);
  });

  it('is asked once for many requests that wait together', async () => {
    const remote = await serve();
    const source = scratch.open({ git: { uri: remote.uri } });
    await source.texts('f');
    const before = remote.listings();
    await Promise.all(Array.from({ length: 200 }, () => source.texts('f')));
    expect(remote.listings() - before).toBeLessThanOrEqual(2);
  });

  it('keeps the last commit while it is down, lets no request wait, and recovers by polling', async () => {
    const remote = await serve();
    const source = scratch.open({ git: { uri: remote.uri } });
    await source.expectAnnounced('f', ['1']);
    remote.mode = 'down';
    repo.commit({ f: '2' });
    expect(await source.texts('f')).toEqual(['1']);
    expect(source.sources.problems()).toEqual([
      'The source git cannot be read: the remote answered with an error.',
    ]);
    expect(source.sources.catchUp(ORDERS, { mayBeStale: false })).toBeUndefined();
    remote.mode = 'up';
    await source.expectAnnounced('f', ['2']);
    await eventually(() => expect(source.sources.problems()).toEqual([]));
  });

  it("holds up only the first request when it hangs, and git's helpers end at the time limit", async () => {
    const remote = await serve();
    const source = scratch.open({ git: { uri: remote.uri, timeout: 1 } });
    await eventually(async () =>
      expect([await source.texts('f'), source.sources.problems()]).toEqual([['1'], []]),
    );
    remote.mode = 'hang';
    expect(await source.texts('f')).toEqual(['1']);
    expect(source.sources.problems().join()).toContain('no answer');
    expect(source.sources.catchUp(ORDERS, { mayBeStale: false })).toBeUndefined();
    await eventually(() => expect(source.lines.join()).toContain('Its last commits are still served'));
    await eventually(() => expect(remote.hanging.size).toBe(0));
  });

  it('lets a request that arrives during a check wait for one timeout in all', async () => {
    const remote = await serve();
    const source = scratch.open({ git: { uri: remote.uri, timeout: 2 } });
    await source.texts('f');
    remote.delayMs = 1700;
    const before = remote.listings();
    const first = source.texts('f');
    await eventually(() => expect(remote.listings()).toBeGreaterThan(before), 10_000, 3);
    // Timers fire in the order of their ends, so this comparison holds on a slow machine too.
    const second = source.texts('f');
    const later = sleep(3000, 'late');
    expect(await Promise.race([second, later])).toEqual(['1']);
    await Promise.all([first, later]);
  });

  it('is left alone for a while after it has refused the login', async () => {
    const remote = await serve();
    remote.login = 'me:right';
    const source = scratch.open({
      git: { uri: remote.uri, username: 'me', password: 'wrong', refreshRate: 1 },
    });
    await expect(source.texts('f')).rejects.toThrow('refused the login');
    const before = remote.listings();
    await sleep(1500);
    expect(remote.listings()).toBe(before);
  });

  it('ends a git that hangs at close', async () => {
    const remote = await serve();
    remote.mode = 'hang';
    const { sources } = scratch.open({ git: { uri: remote.uri, timeout: 600 } });
    await eventually(() => expect(remote.hanging.size).toBe(1));
    await sources.close();
    await eventually(() => expect(remote.hanging.size).toBe(0));
  });

  it('needs a trusted certificate, unless skip-ssl-validation is set', async () => {
    const certificate = selfSigned('localhost');
    certificate.remove();
    const { uri } = await serve({ key: certificate.key, cert: certificate.cert });
    await expect(scratch.open({ git: { uri } }).texts('f')).rejects.toThrow('certificate is not trusted');
    expect(await scratch.open({ git: { uri, skipSslValidation: true } }).texts('f')).toEqual(['1']);
  });

  it('is reached through the proxy, unless it is among non-proxy-hosts', async () => {
    const [remote, proxy] = [await serve(), await serve()];
    const https = { host: '127.0.0.1', port: proxy.port };
    expect(await scratch.open({ git: { uri: remote.uri, proxy: { https } } }).texts('f')).toEqual(['1']);
    expect(remote.requests).toEqual([]);
    const direct = { https: { ...https, nonProxyHosts: 'a|127.*' } };
    await scratch.open({ git: { uri: remote.uri, proxy: direct } }).texts('f');
    expect(remote.listings()).toBeGreaterThan(0);
  });
});

describe('the copy on the disk', () => {
  it('is served from basedir after a restart while the remote is down, and other files there are left alone', async () => {
    const remote = await serve();
    scratch.write({ 'base/theirs': 'kept' });
    const git = { uri: remote.uri, basedir: join(scratch.path, 'base') };
    const first = scratch.open({ git });
    await first.texts('f');
    const beside = scratch.open({ git });
    expect(await beside.texts('f')).toEqual(['1']);
    expect(beside.lines.join()).toContain('another process uses it');
    await first.sources.close();

    remote.mode = 'down';
    const second = scratch.open({ git });
    expect(await second.texts('f')).toEqual(['1']);
    expect(second.sources.problems()).toHaveLength(1);
    expect(readdirSync(git.basedir)).toEqual([expect.stringMatching(/^muster-git-v1-/), 'theirs']);
  });

  it('is taken over from a predecessor once that has stopped, while the remote is down', async () => {
    const remote = await serve();
    const git = { uri: remote.uri, basedir: join(scratch.path, 'base') };
    const old = scratch.open({ git });
    await old.texts('f');
    remote.mode = 'down';
    const next = scratch.open({ git });
    await expect(next.texts('f')).rejects.toThrow('cannot be read');
    await old.sources.close();
    await next.expectAnnounced('f', ['1']);
  });

  it('moves into a basedir that has become free, and restores a deleted one, with no request', async () => {
    const [freed, deleted] = ['freed', 'deleted'].map((name) => ({
      uri: repo.path,
      basedir: join(scratch.path, name),
      refreshRate: 3600,
    }));
    const [old, cleaned] = [scratch.open({ git: freed }), scratch.open({ git: deleted })];
    await Promise.all([old.texts('f'), cleaned.texts('f')]);
    const commit = repo.commit({ f: '2' });
    const next = scratch.open({ git: freed });
    await next.texts('f');
    await old.sources.close();
    rmSync(deleted!.basedir, { recursive: true });
    for (const { basedir } of [freed!, deleted!]) {
      const head = () =>
        repo.git(`--git-dir=${join(basedir, readdirSync(basedir)[0]!, 'mirror')}`, 'rev-parse', 'main');
      await eventually(() => expect(head()).toBe(commit), 20_000);
    }
    for (const source of [next, cleaned]) await source.expectAnnounced('f', ['2']);
  });

  it('is cloned again after a cleaner has removed it', async () => {
    const basedir = join(scratch.path, 'base');
    const source = scratch.open({ git: { uri: repo.path, basedir, refreshRate: -1 } });
    await source.sources.views(ORDERS);
    await source.sources.catchUp(ORDERS, { mayBeStale: false });
    rmSync(basedir, { recursive: true });
    await expect(source.texts('f')).rejects.toThrow('cannot be read');
    await eventually(async () => expect(await source.texts('f')).toEqual(['1']));
  });

  it('is cloned again if a killed git has left a lock in it', async () => {
    const basedir = join(scratch.path, 'base');
    const source = scratch.open({ git: { uri: repo.path, basedir, refreshRate: 1 } });
    await source.expectAnnounced('f', ['1']);
    writeFileSync(join(basedir, readdirSync(basedir)[0]!, 'mirror/refs/heads/main.lock'), '');
    repo.commit({ f: '2' });
    await source.expectAnnounced('f', ['2']);
  });
});

describe('the programs', () => {
  it('says so if git is missing', async () => {
    process.env.PATH = scratch.path;
    await expect(scratch.open({ git: { uri: repo.path } }).texts('f')).rejects.toThrow(
      'git program is not installed',
    );
  });

  it('gives ssh the private key and the host key in private files, which are removed at close', async () => {
    const bin = join(scratch.path, 'bin');
    mkdirSync(bin);
    // This stands in for ssh: it notes its arguments, and runs the remote's command here.
    const script = `#!/bin/sh\nprintf '%s\\n' "$@" > ${bin}/arguments\nfor last; do :; done\nexec sh -c "$last"\n`;
    writeFileSync(join(bin, 'ssh'), script, { mode: 0o755 });
    process.env.PATH = `${bin}:${execFileSync('git', ['--exec-path']).toString().trim()}:${process.env.PATH}`;
    const ssh = { privateKey: 'BEGIN\\n  secret\\nEND', hostKey: 'AAAA', hostKeyAlgorithm: 'ssh-ed25519' };
    const source = scratch.open({
      git: { uri: `ssh://git@127.0.0.1:1${repo.path}`, refreshRate: -1, ...ssh },
    });
    expect(await source.texts('f')).toEqual(['1']);

    const given = readFileSync(join(bin, 'arguments'), 'utf8');
    const key = /^-i\n(.*)$/m.exec(given)![1]!;
    expect(given).toContain('StrictHostKeyChecking=yes');
    expect(readFileSync(/UserKnownHostsFile="(.*)"/.exec(given)![1]!, 'utf8')).toBe(
      'remote ssh-ed25519 AAAA\n',
    );
    expect(readFileSync(key, 'utf8')).toBe('BEGIN\nsecret\nEND\n');
    expect([statSync(key).mode & 0o777, statSync(join(key, '..')).mode & 0o777]).toEqual([0o600, 0o700]);
    await source.sources.close();
    expect(existsSync(join(key, '..'))).toBe(false);
  });
});
