import type { Instance, Style } from './instance.js';
import { compactInstanceJson, instanceJson, quote } from './json-writer.js';
import { compactInstanceXml, element, instanceXml, newLine } from './xml-writer.js';

/**
 * The text fragments that make up a list of applications in one format. With them a cache can assemble a document
 * from instances that it has encoded earlier.
 */
export interface Syntax {
  /** The text between two instances, and between two applications. */
  readonly separator: string;
  instance(instance: Instance): string;
  openApplication(name: string): string;
  readonly closeApplication: string;
  /** The extra text before an application that is served as a whole document, rather than inside a list. */
  readonly openLoneApplication: string;
  readonly closeLoneApplication: string;
  openApplications(version: number, hash: string): string;
  readonly closeApplications: string;
}

const JSON_SYNTAX: Syntax = {
  separator: ',',
  instance: instanceJson,
  openApplication: (name) => `{"name":${quote(name)},"instance":[`,
  closeApplication: ']}',
  openLoneApplication: '{"application":',
  closeLoneApplication: '}',
  openApplications: (version, hash) =>
    `{"applications":{"versions__delta":"${version}","apps__hashcode":${quote(hash)},"application":[`,
  closeApplications: ']}}',
};

const COMPACT_XML_SYNTAX: Syntax = {
  separator: '',
  instance: compactInstanceXml,
  openApplication: (name) => `<application>${element('name', name)}`,
  closeApplication: '</application>',
  openLoneApplication: '',
  closeLoneApplication: '',
  openApplications: (version, hash) =>
    `<applications><versions__delta>${version}</versions__delta>${element('apps__hashcode', hash)}`,
  closeApplications: '</applications>',
};

/** Returns the fragments of indented XML in which `<application>` elements are nested `depth` levels deep. */
function indentedXml(depth: number): Syntax {
  const indent = newLine(depth);
  const childIndent = newLine(depth + 1);
  return {
    ...COMPACT_XML_SYNTAX,
    instance: (instance) => childIndent + instanceXml(instance, depth + 1),
    openApplication: (name) => `${depth > 0 ? indent : ''}<application>${element('name', name, childIndent)}`,
    closeApplication: `${indent}</application>`,
    openApplications: (version, hash) =>
      `<applications>${indent}<versions__delta>${version}</versions__delta>${element('apps__hashcode', hash, indent)}`,
    closeApplications: '\n</applications>',
  };
}

const FULL = { json: JSON_SYNTAX, xml: indentedXml(1) };
const LONE = { json: JSON_SYNTAX, xml: indentedXml(0) };
const COMPACT = { json: { ...JSON_SYNTAX, instance: compactInstanceJson }, xml: COMPACT_XML_SYNTAX };

/**
 * Returns the fragments for a style. Pass `lone` for a document that consists of a single application. Only indented
 * XML differs in that case; for the other styles the same object is returned either way.
 */
export function syntaxOf({ format, compact }: Style, lone: boolean = false): Syntax {
  if (compact) return COMPACT[format];
  return (lone ? LONE : FULL)[format];
}
