import { instanceFromJson, parseRoot } from './decode.js';
import { isFields, parseJson, readFlag, wrongType } from './fields.js';
import type { Format, Instance } from './instance.js';
import { readMetadata } from './instance-reader.js';
import { instanceJson } from './json-writer.js';
import { element, instanceXml, mapXml, newLine } from './xml-writer.js';

/** The document that a registry server returns at `/eureka/status` to describe itself. */
export interface NodeStatus {
  readonly generalStats: Readonly<Record<string, string>>;
  readonly applicationStats: Readonly<Record<string, string>>;
  readonly instance: Instance;
  readonly healthy?: boolean;
}

const XML_ROOT = 'com.netflix.eureka.util.StatusInfo';
/** The element's name is misspelt in Java's Eureka, and Muster must match it. */
const XML_HEALTHY = 'isHeathly';

export function encodeNodeStatus(status: NodeStatus, format: Format): string {
  const { generalStats, applicationStats, instance, healthy } = status;
  if (format === 'json')
    return (
      `{"generalStats":${JSON.stringify(generalStats)},"applicationStats":${JSON.stringify(applicationStats)}` +
      `,"instanceInfo":${instanceJson(instance)}${healthy === undefined ? '' : `,"healthy":${healthy}`}}`
    );
  const indent = newLine(1);
  return (
    `<${XML_ROOT}>${mapXml('generalStats', generalStats, indent)}${mapXml('applicationStats', applicationStats, indent)}` +
    `${indent}${instanceXml(instance, 1, 'instanceInfo')}${element(XML_HEALTHY, healthy?.toString(), indent)}\n</${XML_ROOT}>`
  );
}

export function decodeNodeStatus(text: string, format: Format): NodeStatus {
  const root = format === 'json' ? parseJson(text) : parseRoot(text, format, XML_ROOT);
  if (!isFields(root)) return wrongType('The status', 'an object', root);
  return {
    generalStats: readMetadata(root.generalStats, 'generalStats'),
    applicationStats: readMetadata(root.applicationStats, 'applicationStats'),
    instance: instanceFromJson(root.instanceInfo, 0),
    healthy: readFlag(root.healthy ?? root[XML_HEALTHY], 'healthy'),
  };
}
