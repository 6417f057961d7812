// The simplest possible push server on Node, as a baseline for the benchmark. It keeps the body of each write in
// memory and copies that body to every open watch request.
import { createServer } from 'node:http';

const kept = [];
const watchers = [];

createServer((request, response) => {
  if (request.url.includes('/watch')) {
    watchers.push(response);
    return response.write('hello');
  }
  if (request.method === 'GET') return response.end();
  const chunks = [];
  request.on('data', (chunk) => chunks.push(chunk));
  return request.on('end', () => {
    const body = Buffer.concat(chunks);
    kept.push(body);
    for (const watcher of watchers) watcher.write(body);
    response.writeHead(204).end();
  });
}).listen(Number(process.argv[2]), '127.0.0.1');
