// Runs as a child process. For each argument it starts an HTTP server that answers after that many milliseconds, and
// it sends the servers' ports to its parent.
import { once } from 'node:events';
import { createServer } from 'node:http';

const ports = process.argv.slice(2).map(async (delayMs) => {
  const server = createServer((_request, response) =>
    setTimeout(() => response.end(delayMs), Number(delayMs)),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server.address().port;
});
process.send(await Promise.all(ports));
process.on('disconnect', () => process.exit());
