import type { Application, Applications, Format, Instance, Style } from './instance.js';
import { instanceJson, quote } from './json-writer.js';
import { type Syntax, syntaxOf } from './syntax.js';
import { element, instanceXml } from './xml-writer.js';

export function encodeInstance(instance: Instance, format: Format): string {
  return format === 'json' ? `{"instance":${instanceJson(instance)}}` : instanceXml(instance);
}

export function encodeApplication(application: Application, style: Style): string {
  const syntax = syntaxOf(style, true);
  return syntax.openLoneApplication + applicationText(application, syntax) + syntax.closeLoneApplication;
}

export function encodeApplications({ version, hash, applications }: Applications, style: Style): string {
  const syntax = syntaxOf(style);
  const list = applications.map((application) => applicationText(application, syntax)).join(syntax.separator);
  return syntax.openApplications(version, hash) + list + syntax.closeApplications;
}

/** Returns the error body that Eureka sends for a request that it cannot parse, with an added `cause` field. */
export function encodeParseError(format: Format, cause: string): string {
  return format === 'json'
    ? `{"error": "cannot parse request body", "cause": ${quote(cause)}}`
    : `<error><message>cannot parse request body</message>${element('cause', cause)}</error>`;
}

function applicationText({ name, instances }: Application, syntax: Syntax): string {
  const list = instances.map((instance) => syntax.instance(instance)).join(syntax.separator);
  return syntax.openApplication(name) + list + syntax.closeApplication;
}
