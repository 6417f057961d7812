export type Format = 'json' | 'xml';

export interface Style {
  readonly format: Format;
  /** Eureka's short form of an instance, without lease, metadata and URLs. */
  readonly compact: boolean;
}
