import type { Instance } from './instance.js';
import { compactInstanceJson, instanceJson, quote } from './json-writer.js';
import type { Style } from './style.js';
import { compactInstanceXml, element, instanceXml } from './xml-writer.js';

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

const XML_SYNTAX: Syntax = {
  separator: '',
  instance: (instance) => instanceXml(instance),
  openApplication: (name) => `<application>${element('name', name)}`,
  closeApplication: '</application>',
  openLoneApplication: '',
  closeLoneApplication: '',
  openApplications: (version, hash) =>
    `<applications><versions__delta>${version}</versions__delta>${element('apps__hashcode', hash)}`,
  closeApplications: '</applications>',
};

const FULL = { json: JSON_SYNTAX, xml: XML_SYNTAX };
const COMPACT = {
  json: { ...JSON_SYNTAX, instance: compactInstanceJson },
  xml: { ...XML_SYNTAX, instance: compactInstanceXml },
};

export function syntaxOf({ format, compact }: Style): Syntax {
  return (compact ? COMPACT : FULL)[format];
}
