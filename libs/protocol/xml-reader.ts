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

/** Elements whose children are users' keys, whatever they happen to be called. */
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

/** Reads an XML document into the shape of its JSON twin: an object with the root's name as its one key. */
export function parseXml(text: string): Fields {
  const root = parseElements(text);
  // The parser's strings are slices of the body. Copies keep a stored instance from holding on to all of it.
  return JSON.parse(JSON.stringify({ [root.name]: valueOf(root) })) as Fields;
}

function parseElements(text: string): XmlElement {
  saxes ??= requireSaxes();
  const parser = new saxes.SaxesParser();
  const document: XmlElement = { name: '', enabled: undefined, children: [], text: '' };
  const open = [document];
  const addText = (more: string): void => void (open.at(-1)!.text += more);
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
  parser.on('closetag', () => void open.pop());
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
  // An id is taken from the metadata only in JSON; a client that speaks XML addresses itself by host name.
  if (name === 'instance') fields.instanceId = '';
  for (const child of children) {
    if (REPEATED.has(child.name)) ((fields[child.name] ??= []) as unknown[]).push(valueOf(child));
    else fields[child.name] = valueOf(child);
  }
  return fields;
}
