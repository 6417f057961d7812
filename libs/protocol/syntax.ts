import type { Instance, Style } from './instance.js';
import { compactInstanceJson, instanceJson, quote } from './json-writer.js';
import { compactInstanceXml, element, instanceXml, newLine } from './xml-writer.js';

/** The pieces of a list document in one style, for those who assemble it from stored parts. */
export interface Syntax {
  /** Stands between two instances and between two applications. */
  readonly separator: string;
  instance(instance: Instance): string;
  openApplication(name: string): string;
  readonly closeApplication: string;
  /** Around an application that is a document of its own. */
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

/** For applications at this depth. */
function indentedXml(depth: number): Syntax {
  const [n, nn] = [newLine(depth), newLine(depth + 1)];
  return {
    ...COMPACT_XML_SYNTAX,
    instance: (instance) => nn + instanceXml(instance, depth + 1),
    openApplication: (name) => `${depth > 0 ? n : ''}<application>${element('name', name, nn)}`,
    closeApplication: `${n}</application>`,
    openApplications: (version, hash) =>
      `<applications>${n}<versions__delta>${version}</versions__delta>${element('apps__hashcode', hash, n)}`,
    closeApplications: '\n</applications>',
  };
}

const FULL = { json: JSON_SYNTAX, xml: indentedXml(1) };
const LONE = { json: JSON_SYNTAX, xml: indentedXml(0) };
const COMPACT = { json: { ...JSON_SYNTAX, instance: compactInstanceJson }, xml: COMPACT_XML_SYNTAX };

/** `lone` is for the document of one application. Where that changes nothing, the same object comes back. */
export function syntaxOf({ format, compact }: Style, lone: boolean = false): Syntax {
  if (compact) return COMPACT[format];
  return (lone ? LONE : FULL)[format];
}
