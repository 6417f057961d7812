import type { OutgoingHttpHeaders, ServerResponse } from 'node:http';
import type { ArgumentsHost } from '@nestjs/common';

export interface FastifyReply {
  readonly raw: ServerResponse;
  getHeaders(): OutgoingHttpHeaders;
  hijack(): void;
}

/** Takes Node's own response from Express or Fastify, which then sends nothing by itself. */
export function takeResponse(host: ArgumentsHost): ServerResponse {
  const response = host.switchToHttp().getResponse<ServerResponse | FastifyReply>();
  return 'hijack' in response ? hijack(response) : response;
}

/** Takes Node's response from Fastify, with the headers that the host app's hooks have set, such as those of CORS. */
export function hijack(reply: FastifyReply): ServerResponse {
  reply.hijack();
  for (const [name, value] of Object.entries(reply.getHeaders())) if (value) reply.raw.setHeader(name, value);
  return reply.raw;
}
