import { gunzipSync } from 'node:zlib';
import { SaxesParser } from 'saxes';
import { request, type Dispatcher } from 'undici';

export interface Call {
  method: Dispatcher.HttpMethod;
  /** The path, relative to the registry's service URL. */
  path: string;
  headers?: Record<string, string>;
  body?: string;
}

export interface Answer {
  status: number;
  type?: string;
  gzipped?: boolean;
  /**
   * The body as one line for each value, written `path = value`. The lines keep the document's order, except that
   * applications, instances and metadata are sorted, because Eureka gives them no fixed order.
   */
  document?: string[];
  /** The lines of an XML body with the text between the tags removed, sorted. They are used to compare indentation. */
  layout?: string[];
}

/** A parsed JSON or XML value: either text, or a list of named children in which a name may occur more than once. */
type Tree = string | [name: string, value: Tree][];

const CLOCK_VALUE = /^(registration|lastRenewal|eviction|serviceUp|lastUpdated|lastDirty)Timestamp$/;
const UNORDERED = /^(application|instance)(\[\])?$/;
const DAY_MS = 86_400_000;
const startedAt = Date.now();

function jsonTree(value: unknown): Tree {
  if (typeof value !== 'object' || value === null) return JSON.stringify(value);
  return Object.entries(value).flatMap(([name, child]): [string, Tree][] => {
    if (!Array.isArray(child)) return [[name, jsonTree(child)]];
    return child.length === 0 ? [[name, '[]']] : child.map((item) => [`${name}[]`, jsonTree(item)]);
  });
}

function xmlTree(text: string): Tree {
  const open: { children: [string, Tree][]; text: string }[] = [{ children: [], text: '' }];
  const parser = new SaxesParser();
  parser.on('opentag', () => open.push({ children: [], text: '' }));
  parser.on('text', (more) => {
    open.at(-1).text += more;
  });
  parser.on('closetag', ({ name, attributes }) => {
    const element = open.pop();
    const label = [name, ...Object.entries(attributes).map(([key, value]) => `${key}="${value}"`)].join(' ');
    open.at(-1).children.push([label, element.children.length > 0 ? element.children : element.text]);
  });
  parser.write(text).close();
  return open[0].children;
}

/**
 * Replaces a timestamp that a server took from its own clock with `<now>`, since two servers never agree on it. Any
 * quotes around the timestamp, a zero, and the fixed old timestamps that the tests send are all kept.
 */
const hideClock = (text: string) =>
  text.replace(/\d+/, (ms) => (Number(ms) >= startedAt && Number(ms) <= Date.now() + DAY_MS ? '<now>' : ms));

function lines(tree: Tree, path: string, name: string): string[] {
  if (typeof tree === 'string') return [`${path} = ${CLOCK_VALUE.test(name) ? hideClock(tree) : tree}`];
  const blocks = tree.map(([child, value]) => ({
    free: name === 'metadata' || UNORDERED.test(child),
    lines: lines(value, `${path}/${child}`, child),
  }));
  const sorted = blocks.filter(({ free }) => free).toSorted((a, b) => (`${a.lines}` < `${b.lines}` ? -1 : 1));
  return blocks.flatMap((block) => (block.free ? sorted.shift() : block).lines);
}

function documentOf(text: string) {
  if (text.startsWith('{')) return lines(jsonTree(JSON.parse(text)), '', '');
  return /^<\w/.test(text) ? lines(xmlTree(text), '', '') : [text];
}

function layoutOf(text: string) {
  if (!text.startsWith('<') || !text.includes('\n')) return undefined;
  return text
    .replace(/>[^<>]*[^<>\s][^<>]*</g, '><')
    .split('\n')
    .toSorted();
}

/** Sends one call, and puts the answer in a form in which two servers can be compared. */
export async function exchange(serviceUrl: string, { method, path, headers, body }: Call): Promise<Answer> {
  const response = await request(`${serviceUrl}/${path}`, { method, headers, body, reset: true });
  const bytes = Buffer.from(await response.body.arrayBuffer());
  const status = response.statusCode;
  if (bytes.length === 0) return { status };

  const gzipped = response.headers['content-encoding'] === 'gzip';
  const text = (gzipped ? gunzipSync(bytes) : bytes).toString();
  const type = /^[{<]/.test(text) ? `${response.headers['content-type']}`.split(';')[0] : undefined;
  return { status, type, gzipped, document: documentOf(text), layout: layoutOf(text) };
}
