/** The value of `namespaces` that chooses every namespace. */
export const ALL_NAMESPACES = '*';
export const NAMESPACE_NAME = /^[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?$/;

/** The keys below `muster.kubernetes` that say what to follow. In a pod, each one that is absent has a default. */
export interface SourceSettings {
  readonly namespaces: readonly string[];
  readonly apiUrl: string | undefined;
  readonly tokenFile: string | undefined;
  readonly caFile: string | undefined;
}
