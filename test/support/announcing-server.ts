import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { CONFIG_DIGEST_HEADER } from '#protocol';

/** A small Config Server on a loopback port, which gives every query the same answer and announces its changes. */
export class AnnouncingServer {
  url = '';
  /** The requests for values, without those for a stream. */
  readonly reads: IncomingMessage[] = [];
  readonly streams = new Set<ServerResponse>();
  streamsAsked = 0;
  readStatus = 200;
  streamStatus = 200;
  /** When false, the server behaves as Spring's does, which has no digest and no stream. */
  announces = true;
  /** When true, requests for values get no answer. */
  hangs = false;
  private readonly server = createServer((request, response) => this.answer(request, response));

  /** `sources` are flat property sources, of which the first wins. */
  constructor(public sources: object[]) {}

  get digest() {
    return createHash('sha256').update(JSON.stringify(this.sources)).digest('hex');
  }

  async listen() {
    await once(this.server.listen(0, '127.0.0.1'), 'listening');
    this.url = `http://127.0.0.1:${(this.server.address() as AddressInfo).port}`;
    return this;
  }

  async close() {
    this.server.closeAllConnections();
    await new Promise((resolve) => this.server.close(resolve));
  }

  serve(...sources: object[]) {
    this.sources = sources;
    this.announce(this.digest);
  }

  announce(digest: string, streams: Iterable<ServerResponse> = this.streams) {
    for (const stream of streams) stream.write(`event: config\ndata: {"digest":"${digest}"}\n\n`);
  }

  private answer(request: IncomingMessage, response: ServerResponse) {
    if (request.headers.accept === 'text/event-stream') {
      this.streamsAsked++;
      response.writeHead(this.streamStatus, { 'content-type': 'text/event-stream' });
      if (this.streamStatus === 200) {
        this.streams.add(response.on('close', () => this.streams.delete(response)));
        this.announce(this.digest, [response]);
      } else response.end();
      return;
    }
    this.reads.push(request);
    if (this.hangs) return;
    response.writeHead(this.readStatus, this.announces ? { [CONFIG_DIGEST_HEADER]: this.digest } : {});
    const propertySources = this.sources.map((source, at) => ({ name: `file${at}`, source }));
    response.end(JSON.stringify({ propertySources }));
  }
}
