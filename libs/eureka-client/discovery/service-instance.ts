import type { InstanceStatus, Metadata } from '#protocol';

/** One instance of a service, as a caller needs it. Immutable: a change brings a new object. */
export interface ServiceInstance {
  /** The application's name, in upper case. */
  readonly serviceId: string;
  readonly instanceId: string;
  readonly host: string;
  /** The secure port when `secure`, else the plain one. */
  readonly port: number;
  readonly secure: boolean;
  /** `scheme://host:port`, with no final slash. */
  readonly uri: string;
  readonly zone: string | undefined;
  readonly status: InstanceStatus;
  readonly metadata: Metadata;
}
