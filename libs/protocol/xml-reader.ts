import { InvalidDocumentError, printable, UnparsableError } from './errors.js';
import type { Fields } from './fields.js';
import { checkDepth } from './limits.js';
import { requireSaxes } from './require-saxes.cjs';
import { fromXmlName } from './xml-names.js';

interface XmlElement {
  readonly name: string;
  readonly enabled: string | undefined;
  readonly children: XmlElement[];
  text: string;
}

/**
 * The elements that hold a map. The names of their children are keys chosen by users, so a child that happens to be
 * called `instance`, for example, has no special meaning.
 */
const MAPS = new Set(['metadata', 'generalStats', 'applicationStats']);
const RECORDS = new Set([
  'applications',
  'application',
  'instance',
  'instanceInfo',
  'leaseInfo',
  'dataCenterInfo',
]);
const REPEATED = new Set(['application', 'instance']);

let saxes: typeof import('saxes') | undefined;

/**
 * Parses an XML document into an object shaped like Eureka's JSON, except that numbers and booleans stay text. The
 * object's only key is the name of the root element.
 */
export function parseXml(text: string): Fields {
  const root = parseElements(text);
  // V8 keeps the parser's strings as slices of the request body, so a stored instance would keep the whole body in
  // memory. The round trip through JSON replaces the slices with independent copies.
  return JSON.parse(JSON.stringify({ [root.name]: valueOf(root) })) as Fields;
}

function parseElements(text: string): XmlElement {
  saxes ??= requireSaxes();
  const parser = new saxes.SaxesParser();
  const document: XmlElement = { name: '', enabled: undefined, children: [], text: '' };
  const open = [document];
  const addText = (more: string): void => {
    open.at(-1)!.text += more;
  };
  parser.on('error', (error) => {
    throw new UnparsableError(printable(error.message.slice(0, 200)));
  });
  parser.on('doctype', () => {
    throw new InvalidDocumentError('A DOCTYPE is not allowed');
  });
  parser.on('opentag', ({ name, attributes }) => {
    checkDepth(open.length);
    const element: XmlElement = { name, enabled: attributes.enabled, children: [], text: '' };
    open.at(-1)!.children.push(element);
    open.push(element);
  });
  parser.on('closetag', () => {
    open.pop();
  });
  parser.on('text', addText);
  parser.on('cdata', addText);
  parser.write(text.trimStart()).close();
  return document.children[0]!;
}

function valueOf({ name, enabled, children, text }: XmlElement): unknown {
  if (children.length === 0) {
    if (enabled !== undefined) return { $: text, '@enabled': enabled };
    return (MAPS.has(name) || RECORDS.has(name)) && text.trim() === '' ? {} : text;
  }
  if (MAPS.has(name))
    return Object.fromEntries(
      children.map((entry) => [fromXmlName(entry.name), entry.children.length > 0 ? {} : entry.text]),
    );
  const fields = Object.create(null) as Record<string, unknown>;
  // Eureka falls back on `metadata.instanceId` for a missing id only in JSON. An XML client without an id uses its
  // host name in URLs, so the id defaults to empty text here, which skips that fallback.
  if (name === 'instance') fields.instanceId = '';
  for (const child of children) {
    if (REPEATED.has(child.name)) {
      fields[child.name] ??= [];
      (fields[child.name] as unknown[]).push(valueOf(child));
    } else {
      fields[child.name] = valueOf(child);
    }
  }
  return fields;
}
