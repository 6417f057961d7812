// The floor for pushing on Node: it keeps each body, and copies it to every watcher.
import { createServer } from 'node:http';

const kept = [];
const watchers = [];

createServer((request, response) => {
  if (request.url.includes('/watch')) return (watchers.push(response), response.write('hello'));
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
