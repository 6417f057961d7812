// A baseline that shows the highest request rate that Node can reach. It answers every request with a fixed reply.
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';

const [port, listFile] = process.argv.slice(2);
const list = readFileSync(listFile);
const listHeaders = {
  'content-type': 'application/json',
  'content-encoding': 'gzip',
  'content-length': list.length,
};

createServer((request, response) => {
  if (request.method === 'GET') response.writeHead(200, listHeaders).end(list);
  else if (request.method === 'POST') request.resume().on('end', () => response.writeHead(204).end());
  else response.end();
}).listen(Number(port), '127.0.0.1');
