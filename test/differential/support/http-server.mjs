// An HTTP test server that runs in a worker thread. Each test tells it how to answer, with a list of `Answer`s from
// http-cases.ts.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createHttp2Server } from 'node:http2';
import { createServer as createSecureServer } from 'node:https';
import { workerData } from 'node:worker_threads';
import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib';
import { block, recorder, sleep } from './recorder.mjs';

const ENCODERS = { gzip: gzipSync, deflate: deflateSync, br: brotliCompressSync };
const ports = {};

function locationOf({ redirect }, request, hop) {
  const path = `/next?hop=${hop + 1}`;
  if (redirect === 'relative') return path;
  if (redirect === 'host') return `http://${request.headers.host}${path}`;
  if (redirect === 'localhost') return `http://localhost:${ports.elsewhere}${path}`;
  // This port is in use by the caller's own end of this connection, so nothing listens on it and it refuses
  // connections.
  if (redirect === 'refusing') return `http://127.0.0.1:${request.socket.remotePort}/`;
  return redirect === 'elsewhere' ? `http://127.0.0.1:${ports.elsewhere}${path}` : redirect;
}

function bodyOf({ body = 'ok', size, encoding }) {
  const bytes = size === undefined ? Buffer.from(body) : Buffer.alloc(size, '0123456789');
  return encoding ? ENCODERS[encoding](bytes) : bytes;
}

async function read(request, run) {
  const body = Buffer.concat(await request.toArray()).toString('latin1');
  Object.assign(run, { body, trailers: request.rawTrailers });
}

async function respond(request, response, answer, hop) {
  const { status = 200, headers = {}, pieces = 1, gapMs = 0, framing = 'length' } = answer;
  if (answer.blockMs) block(answer.blockMs);
  for (const interim of answer.interim ?? []) {
    if (interim === 100) response.writeContinue();
    if (interim === 102) response.writeProcessing();
    if (interim === 103) response.writeEarlyHints({ link: '</a.css>; rel=preload' });
    await sleep(gapMs);
  }
  if (answer.delayMs) await sleep(answer.delayMs);
  if (answer.raw !== undefined) {
    request.socket.end(answer.raw, 'latin1');
    return;
  }
  if (answer.hangs === 'before the head') return;
  const body = bodyOf(answer);
  response.sendDate = false;
  if (framing === 'close') response.removeHeader('transfer-encoding');
  response.writeHead(status, {
    ...(framing === 'length' && { 'content-length': body.length }),
    ...(framing === 'close' && { connection: 'close' }),
    ...(answer.encoding && { 'content-encoding': answer.encoding }),
    ...(answer.redirect && { location: locationOf(answer, request, hop) }),
    ...headers,
  });
  const step = Math.ceil(body.length / pieces);
  for (let piece = 0; piece < pieces - 1; piece++) {
    response.write(body.subarray(piece * step, (piece + 1) * step));
    if (answer.hangs === 'in the body') return;
    await sleep(gapMs);
  }
  if (answer.trailers) response.addTrailers(answer.trailers);
  response.end(body.subarray((pieces - 1) * step));
}

async function handle(request, response, expectsContinue) {
  const hop = Number(/[?&]hop=(\d+)/.exec(request.url)?.[1] ?? 0);
  const answer = recorder.plan[hop];
  const run = { hop, method: request.method, url: request.url, headers: request.rawHeaders };
  if (answer.notesClient) run.client = request.socket.remoteAddress;
  const end = recorder.begin(run);
  response.on('close', () => {
    if (answer.hangs) run.wasCancelled = true;
    end();
  });
  if (answer.echoes) {
    request.pipe(response);
    return;
  }
  if (expectsContinue && !answer.isEarly) response.writeContinue();
  if (!answer.isEarly) {
    try {
      await read(request, run);
    } catch {
      run.wasCancelled = true;
    }
  }
  if (!run.wasCancelled) await respond(request, response, answer, hop);
}

function tunnel(request, socket, head) {
  const end = recorder.begin({
    hop: 0,
    method: request.method,
    url: request.url,
    headers: request.rawHeaders,
  });
  const line =
    request.method === 'CONNECT'
      ? '200 OK'
      : '101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: echo';
  socket.write(`HTTP/1.1 ${line}\r\n\r\nhello ${head}`);
  socket.on('close', end).pipe(socket);
}

async function listen(name, server, address = { port: 0, host: '127.0.0.1' }) {
  server.keepAliveTimeout = 60_000;
  server
    .on('request', (request, response) => handle(request, response, false))
    .on('checkContinue', (request, response) => handle(request, response, true));
  // The raw bytes of HTTP/2 depend on the connection's earlier requests, so they are not recorded. Only its handler
  // runs are.
  if (name !== 'http2')
    server
      .on(name === 'secure' ? 'secureConnection' : 'connection', (socket) => recorder.tap(socket))
      .on('upgrade', tunnel)
      .on('connect', tunnel);
  await once(server.listen(address), 'listening');
  ports[name] = server.address().port ?? server.address();
}

await listen('orders', createServer());
await listen('elsewhere', createServer());
await listen('secure', createSecureServer({ key: workerData.key, cert: workerData.cert }));
await listen('http2', createHttp2Server());
await listen('socket', createServer(), { path: `${workerData.folder}/${workerData.id}.sock` });
recorder.ready(ports);
