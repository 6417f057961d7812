import { type IncomingMessage, request as httpRequest } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { isMap, isScalar, isSeq, parseDocument } from 'yaml';
import { plainValue } from '#registry-server/config-server/answers/files/yaml-scalars';

export interface Request {
  /** The path and query below the server's prefix. */
  path: string;
  accept?: string;
  /** A text to send by POST. */
  body?: string;
}

/** What is compared of an answer. Of a refusal that is only the status. */
export interface Outcome {
  status: number;
  type?: string;
  body?: unknown;
}

export async function ask(url: string, { path, accept = '*/*', body }: Request): Promise<Outcome> {
  const { hostname, port, pathname } = new URL(url);
  const headers = { accept, ...(body === undefined ? {} : { 'content-type': 'text/plain' }) };
  const options = {
    hostname,
    port,
    path: pathname + path,
    method: body === undefined ? 'GET' : 'POST',
    headers,
  };
  const response = await new Promise<IncomingMessage>((resolve, reject) =>
    httpRequest(options, resolve).on('error', reject).end(body),
  );
  const bytes = await buffer(response);
  if (response.statusCode !== 200) return { status: response.statusCode };
  const type = response.headers['content-type'].split(';')[0];
  return { status: 200, type, body: parsed(path, type, bytes) };
}

function parsed(path: string, type: string, bytes: Buffer) {
  if (type === 'application/octet-stream') return bytes.toString('hex');
  const isPlainFile = path.includes('useDefaultLabel') || path.split('/').length > 3;
  if (isPlainFile) return bytes.toString('latin1');
  if (type === 'application/json') return jsonLines(String(bytes));
  return /\.ya?ml(\?|$)/.test(path)
    ? yamlLines(parseDocument(String(bytes), { schema: 'failsafe' }).contents)
    : String(bytes);
}

/** Splits JSON at its commas. Unlike `JSON.parse`, this keeps the order of all keys and every digit of a number. */
function jsonLines(json: string) {
  const tokens: string[] = json.match(/"(?:[^"\\]|\\.)*"|[^"]/g);
  const respelled = tokens.map((token) => (token[0] === '"' ? JSON.stringify(JSON.parse(token)) : token));
  return respelled
    .map((token) => (token === ',' ? '\n' : token))
    .join('')
    .split('\n');
}

/** Lists the values of a YAML document in their order and with their types, however they are quoted and indented. */
function yamlLines(node: unknown, path = ''): string[] {
  if (isMap(node)) return node.items.flatMap(({ key, value }) => yamlLines(value, `${path}/${typed(key)}`));
  if (isSeq(node)) return node.items.flatMap((item, index) => yamlLines(item, `${path}/${index}`));
  return [`${path}: ${typed(node)}`];
}

function typed(node: unknown) {
  if (!isScalar(node)) return 'null';
  const value = node.type === 'PLAIN' ? plainValue(node.source) : node.source;
  return typeof value === 'string' ? JSON.stringify(value) : String(value);
}
