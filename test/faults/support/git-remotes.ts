import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import type { AddressInfo } from 'node:net';
import { dirname, join } from 'node:path';

/** A Git repository with a working tree, to which a test commits. */
export class TestRepository {
  constructor(
    readonly path: string,
    branch = 'main',
  ) {
    mkdirSync(path, { recursive: true });
    this.git('init', '--quiet', `--initial-branch=${branch}`);
  }

  git(...args: string[]) {
    const identity = ['-c', 'user.name=Test', '-c', 'user.email=test@example.com'];
    const env = { PATH: process.env.PATH, GIT_CONFIG_GLOBAL: '/dev/null' };
    return execFileSync('git', ['-C', this.path, ...identity, ...args], { env, stdio: 'pipe' })
      .toString()
      .trim();
  }

  /** Writes and commits files, and returns the commit's id. */
  commit(files: Record<string, string | Buffer>, ...options: string[]) {
    for (const [name, content] of Object.entries(files)) {
      mkdirSync(dirname(join(this.path, name)), { recursive: true });
      writeFileSync(join(this.path, name), content);
    }
    this.git('add', '--all');
    this.git('commit', '--quiet', '--allow-empty', '--message=Change', ...options);
    return this.git('rev-parse', 'HEAD');
  }
}

/** Serves the repositories in `root` on a loopback port, through `git http-backend`. It also works as their proxy. */
export async function startHttpRemote(root: string, tls?: { key: Buffer | string; cert: Buffer | string }) {
  const remote = {
    url: '',
    port: 0,
    mode: 'up' as 'up' | 'down' | 'hang',
    /** If set, a request must have this `name:password`. */
    login: '',
    redirectTo: '',
    /** How long the remote takes to begin a listing. */
    delayMs: 0,
    requests: [] as IncomingMessage[],
    hanging: new Set<ServerResponse>(),
    listings: () => remote.requests.filter(({ url }) => url!.includes('/info/refs')).length,
    async close() {
      server.closeAllConnections();
      await new Promise((resolve) => server.close(resolve));
    },
  };
  const answer = (request: IncomingMessage, response: ServerResponse) => {
    remote.requests.push(request);
    if (remote.mode === 'hang') {
      remote.hanging.add(response);
      response.on('close', () => remote.hanging.delete(response));
    } else if (remote.mode === 'down') response.writeHead(503).end();
    else if (remote.redirectTo) response.writeHead(302, { location: remote.redirectTo + request.url! }).end();
    else if (
      remote.login &&
      request.headers.authorization !== `Basic ${Buffer.from(remote.login).toString('base64')}`
    )
      response.writeHead(401, { 'www-authenticate': 'Basic realm="git"' }).end();
    else setTimeout(() => runBackend(root, request, response), request.method === 'GET' ? remote.delayMs : 0);
  };
  const server = tls ? createTlsServer(tls, answer) : createServer(answer);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  remote.port = (server.address() as AddressInfo).port;
  remote.url = `${tls ? 'https' : 'http'}://127.0.0.1:${remote.port}`;
  return remote;
}

function runBackend(root: string, request: IncomingMessage, response: ServerResponse) {
  const url = new URL(request.url!, 'http://remote');
  const backend = spawn('git', ['http-backend'], {
    stdio: ['pipe', 'pipe', 'ignore'],
    env: {
      PATH: process.env.PATH,
      GIT_PROJECT_ROOT: root,
      GIT_HTTP_EXPORT_ALL: '1',
      GIT_PROTOCOL: String(request.headers['git-protocol'] ?? ''),
      REQUEST_METHOD: request.method,
      PATH_INFO: url.pathname,
      QUERY_STRING: url.search.slice(1),
      CONTENT_TYPE: request.headers['content-type'],
      HTTP_CONTENT_ENCODING: request.headers['content-encoding'],
    },
  });
  request.pipe(backend.stdin).on('error', () => undefined);
  const chunks: Buffer[] = [];
  backend.stdout.on('data', (chunk: Buffer) => chunks.push(chunk));
  backend.on('close', () => {
    const output = Buffer.concat(chunks);
    const end = output.indexOf('\r\n\r\n');
    const head = output.toString('latin1', 0, end);
    const status = Number(/^Status: (\d+)/m.exec(head)?.[1] ?? 200);
    response.writeHead(status, { 'content-type': /^Content-Type: (.*)/m.exec(head)?.[1] ?? 'text/plain' });
    response.end(output.subarray(end + 4));
  });
}
