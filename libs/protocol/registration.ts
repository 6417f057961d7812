import { parseRoot } from './decode.js';
import { excerpt, InvalidDocumentError } from './errors.js';
import { type Fields, isFields, isUnset } from './fields.js';
import type { Format, Instance } from './instance.js';
import { readInstance } from './instance-reader.js';
import { checkInstance, checkNesting } from './limits.js';

export interface RegistrationContext {
  /** The application name from the request's URL path, in upper or lower case. */
  readonly app: string;
  readonly now: number;
  /**
   * Whether to refuse an instance in the Amazon data centre that has no `instance-id` in its data centre metadata. By
   * default the instance's own id is filled in.
   */
  readonly requireAmazonId?: boolean;
}

const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|(-?\d[\d.eE+-]*)/g;

/**
 * Decodes the body of a registration request. It first makes Eureka's checks, in Eureka's order and with Eureka's
 * error messages, and then checks Muster's size limits.
 */
export function decodeRegistration(text: string, format: Format, context: RegistrationContext): Instance {
  const fields = parseRoot(text, format, 'instance');
  if (!hasNumber(fields.metadata)) return readRegistration(fields, context);
  // `JSON.parse` turns 1.10 into 1.1 and rounds long numbers, but a metadata value must keep the digits that were
  // sent. So the body is parsed a second time with every number in quotes, and the metadata is taken from that
  // result.
  const quoted = text.replace(STRING_OR_NUMBER, (token: string, number?: string) =>
    number ? `"${number}"` : token,
  );
  return readRegistration({ ...fields, metadata: parseRoot(quoted, format, 'instance').metadata }, context);
}

export function readRegistration(fields: Fields, context: RegistrationContext): Instance {
  checkNesting(fields, 2);
  const instance = readInstance(fields, context.now);
  const fault = faultOf(instance, fields.dataCenterInfo, context.app.toUpperCase());
  if (fault) throw new InvalidDocumentError(fault);
  const complete = withAmazonId(instance, context);
  checkInstance(complete);
  return complete;
}

function faultOf(instance: Instance, dataCenterInfo: unknown, app: string): string | undefined {
  if (!instance.id.trim()) return 'Missing instanceId';
  if (!instance.hostName.trim()) return 'Missing hostname';
  if (!instance.ipAddr.trim()) return 'Missing ip address';
  if (!instance.app.trim()) return 'Missing appName';
  if (instance.app !== app)
    return `Mismatched appName, expecting ${excerpt(app)} but was ${excerpt(instance.app)}`;
  if (!isFields(dataCenterInfo)) return 'Missing dataCenterInfo';
  return isUnset(dataCenterInfo.name) ? 'Missing dataCenterInfo Name' : undefined;
}

function withAmazonId(instance: Instance, { requireAmazonId }: RegistrationContext): Instance {
  const { name, metadata } = instance.dataCenter;
  if (name !== 'Amazon' || metadata?.['instance-id']) return instance;
  if (requireAmazonId)
    throw new InvalidDocumentError(
      'DataCenterInfo of type class com.netflix.appinfo.AmazonInfo must contain a valid id',
    );
  return { ...instance, dataCenter: { name, metadata: { ...metadata, 'instance-id': instance.id } } };
}

function hasNumber(metadata: unknown): boolean {
  return isFields(metadata) && Object.values(metadata).some((value) => typeof value === 'number');
}
